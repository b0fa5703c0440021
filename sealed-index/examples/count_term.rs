//! Counts a token in one fraction, cold and then warm.
#![expect(clippy::print_stdout, reason = "an example")]

use sealed_index::cache_core::{Cleaner, Reader};
use sealed_index::index_format::{Access, Source};
use sealed_index::{Layers, Query, SealedIndex, SealedIndexCache, Search};
use std::path::Path;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let [index, field, token] = args.as_slice() else {
        return Err("usage: count_term FILE.index FIELD TOKEN".into());
    };
    let open = |extension| Source::open(&Path::new(index).with_extension(extension), Access::Map);
    let cache = SealedIndexCache::new(&Layers::in_cleaner(&Cleaner::new(16 << 20)));
    let fraction =
        SealedIndex::new(open("index")?, open("sdocs").or_else(|_| open("docs"))?, cache);
    let query = Query::term(field.as_str(), token.as_str());
    for pass in ["cold", "warm"] {
        let start = std::time::Instant::now();
        let matches = fraction
            .view(&Reader::new())?
            .search(&Search::new(&query).limit(0).with_total(true))?;
        println!("{pass}: {} matches in {:?}", matches.total.unwrap_or(0), start.elapsed());
    }
    Ok(())
}
