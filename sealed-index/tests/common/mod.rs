//! Random fractions, with the rows that they were made from.

use fastrand::Rng;
use sealed_index::cache_core::Cleaner;
use sealed_index::index_format::{FractionBuilder, Id, Mid, Rid, Source};
use sealed_index::{Layers, SealedIndex, SealedIndexCache};

pub const FIELDS: [&str; 3] = ["few", "many", "number"];

/// One LID.
pub type Row = (Id, Vec<(&'static str, String)>);

pub fn random_token(field: &str, rng: &mut Rng) -> String {
    match field {
        "few" => ["a", "a", "a", "a", "a", "a", "ab", "b", ""][rng.usize(..9)].to_owned(),
        "many" => (0..rng.usize(..9)).map(|_| rng.char('a'..='d')).collect(),
        _ => ["-5", "0.5", "7", "10", "1e2", "404", "nan", "x"][rng.usize(..8)].to_owned(),
    }
}

/// The rows, newest first, the documents file and the index. A document's text is its RID.
pub fn random_fraction(documents: u64, rng: &mut Rng) -> (Vec<Row>, Vec<u8>, Vec<u8>) {
    let (mut builder, mut rows) =
        (FractionBuilder::new().with_doc_block_bytes(2000), Vec::<Row>::new());
    for _ in 0..documents {
        let id =
            Id { mid: Mid::from_millis(rng.u64(10..=10 + documents / 3)), rid: Rid(rng.u64(..)) };
        builder.push(id, id.rid.to_string().as_bytes()).unwrap();
        let parent = rows.len();
        for part in 0..if rng.u32(..20) == 0 { 3 } else { 1 } {
            let mut tokens = if part == 0 {
                Vec::new()
            } else {
                builder.nest().map(|()| rows[parent].1.clone()).unwrap()
            };
            for field in FIELDS.into_iter().take(rng.usize(1..=3)) {
                let (handle, token) = (builder.field(field.as_bytes()), random_token(field, rng));
                builder.token(handle, token.as_bytes()).unwrap();
                tokens.push((field, token));
            }
            rows.push((id, tokens));
        }
    }
    rows.sort_by_key(|row| std::cmp::Reverse(row.0));
    let (mut docs, mut index) = (Vec::new(), Vec::new());
    builder.write("test", &mut docs, std::io::Cursor::new(&mut index)).unwrap();
    (rows, docs, index)
}

pub fn open(docs: &[u8], index: &[u8], cleaner: &Cleaner) -> SealedIndex {
    let cache = SealedIndexCache::new(&Layers::in_cleaner(cleaner));
    SealedIndex::new(
        Source::from_bytes("a.index", index.to_vec()),
        Source::from_bytes("a.sdocs", docs.to_vec()),
        cache,
    )
}
