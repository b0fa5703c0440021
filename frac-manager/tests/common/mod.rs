//! Small numbered fractions.

use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
use frac_manager::{Error, FracManager, Query, Search};

pub const DOCUMENTS: u64 = 50;

/// Fraction `n` covers second `n`, and each of its documents is the text of `n`.
pub fn fraction(n: u64) -> FractionBuilder {
    let mut builder = FractionBuilder::new().with_doc_block_bytes(100);
    let field = builder.field(b"kind");
    for offset in 0..DOCUMENTS {
        builder
            .push(
                Id { mid: Mid::from_millis(n * 1000 + offset), rid: Rid(n) },
                n.to_string().as_bytes(),
            )
            .unwrap();
        builder.token(field, b"log").unwrap();
    }
    builder
}

/// The numbers of the fractions that a full search finds, oldest first. Each must be whole.
pub fn numbers(store: &FracManager) -> Result<Vec<u64>, Error> {
    let query = Query::term("kind", "log");
    let (found, documents) =
        store.search_and_fetch(&Search::new(&query).limit(usize::MAX).with_total(true))?;
    assert!(found.total == Some(documents.len() as u64) || !found.skipped.is_empty());
    let whole = |same: &[Vec<u8>]| {
        assert_eq!(same.len() as u64, DOCUMENTS);
        str::from_utf8(&same[0]).unwrap().parse().unwrap()
    };
    Ok(documents.chunk_by(|a, b| a == b).rev().map(whole).collect())
}
