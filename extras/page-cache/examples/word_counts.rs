//! Counts the words of stdin in a hash table that lives in a file, and adds to it on each run.
//!
//! `cargo run --example word_counts -- counts.db < README.md`
#![expect(clippy::print_stdout, reason = "an example")]

use page_cache::{Error, PageFile, PageNo, Pool};

const BUCKETS: u32 = 64;
/// A page is the number of its overflow page, then records: a count and a word padded with zeros.
const RECORD: usize = 32;
const NUMBER: usize = 4;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let pool = Pool::builder(4096).build(1 << 20)?;
    let file = pool.open(std::env::args_os().nth(1).ok_or("usage: word_counts FILE < TEXT")?)?;
    while file.page_count() < BUCKETS {
        file.allocate()?;
    }
    for line in std::io::stdin().lines() {
        let line = line?.to_lowercase();
        let words = line
            .split(|c: char| !c.is_alphabetic())
            .filter(|word| (1..=RECORD - NUMBER).contains(&word.len()));
        words.into_iter().try_for_each(|word| count(&file, word.as_bytes()))?;
    }
    let mut counts = Vec::new();
    for page in (0..file.page_count()).map(PageNo) {
        let page = file.read(page)?;
        let records = page[NUMBER..].chunks_exact(RECORD).filter(|record| number(record) > 0);
        counts.extend(records.map(|record| {
            (number(record), String::from_utf8_lossy(&record[NUMBER..]).replace('\0', ""))
        }));
    }
    counts.sort();
    counts.iter().rev().take(10).for_each(|(count, word)| println!("{count:>8} {word}"));
    Ok(file.close()?)
}

fn count(file: &PageFile, word: &[u8]) -> Result<(), Error> {
    let mut padded = [0; RECORD - NUMBER];
    padded[..word.len()].copy_from_slice(word);
    let hash =
        word.iter().fold(0u32, |hash, &byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
    let mut page = file.write(PageNo(hash % BUCKETS))?;
    loop {
        let mut records = page[NUMBER..].chunks_exact_mut(RECORD);
        if let Some(record) =
            records.find(|record| number(record) == 0 || record[NUMBER..] == padded)
        {
            let count = number(record).saturating_add(1);
            record.copy_from_slice(&[&count.to_le_bytes()[..], &padded].concat());
            return Ok(());
        }
        let next =
            if number(&page) == 0 { file.allocate()? } else { file.write(PageNo(number(&page)))? };
        page[..NUMBER].copy_from_slice(&next.page().0.to_le_bytes());
        page = next;
    }
}

fn number(bytes: &[u8]) -> u32 {
    bytes.first_chunk().map_or(0, |&bytes| u32::from_le_bytes(bytes))
}
