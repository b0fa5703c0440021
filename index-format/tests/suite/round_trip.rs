//! What the writer is given is what the decoders return, in every version and codec.

use fastrand::Rng;
use index_format::{
    ALL_FIELD, DocsFile, FractionBuilder, Id, IndexFile, Mid, Registry, Rid, Section, Source,
    Version,
};
use std::collections::BTreeMap;
use testkit::raw_index::RawIndex;

#[derive(Debug, Default, PartialEq)]
struct Contents {
    documents: Vec<(Id, Vec<u8>)>,
    postings: BTreeMap<(Vec<u8>, Vec<u8>), Vec<u32>>,
}

/// The contents expected, the documents file and the index.
fn write(count: u64, seed: u64) -> (Contents, Vec<u8>, Vec<u8>) {
    let mut rng = Rng::with_seed(seed);
    let mut builder = FractionBuilder::new().with_doc_block_bytes(rng.usize(..5000));
    let mut rows = Vec::new();
    for n in 0..count {
        let id =
            Id { mid: Mid::from_millis(rng.u64(1000..=1000 + count / 2)), rid: Rid(rng.u64(..)) };
        let document = vec![n as u8; rng.usize(..20)];
        builder.push(id, &document).unwrap();
        let mut tokens =
            vec![(b"half".to_vec(), vec![(n % 2) as u8]), (ALL_FIELD.into(), Vec::new())];
        tokens
            .extend((0..rng.u32(..3)).map(|_| {
                (format!("f\u{ff}{}", rng.u32(..700)).into(), vec![0xff; rng.usize(..4)])
            }));
        tokens.push((b"rare".to_vec(), rng.u32(..5000).to_string().into()));
        for (field, value) in &tokens {
            let field = builder.field(field);
            builder.token(field, value).unwrap();
        }
        rows.push((id, document, tokens));
    }
    rows.sort_by_key(|row| std::cmp::Reverse(row.0));
    let mut contents = Contents::default();
    for (lid, (id, document, tokens)) in (1..).zip(rows) {
        contents.documents.push((id, document));
        tokens.into_iter().for_each(|token| contents.postings.entry(token).or_default().push(lid));
    }
    contents.postings.values_mut().for_each(Vec::dedup);
    let (mut docs, mut index) = (Vec::new(), Vec::new());
    builder.write("test", &mut docs, std::io::Cursor::new(&mut index)).unwrap();
    (contents, docs, index)
}

fn read(docs: &[u8], index: Vec<u8>) -> Contents {
    let (docs, index) =
        (Source::from_bytes("docs", docs.to_vec()), Source::from_bytes("index", index));
    let registry = Registry::read(&index).unwrap();
    let (file, mut contents) = (IndexFile::new(&index, &registry), Contents::default());
    let offsets = file.doc_block_offsets().unwrap();
    let blocks: Vec<_> = (0..offsets.len() as u32)
        .map(|n| DocsFile::new(&docs, &offsets).block(index_format::BlockNo(n)).unwrap())
        .collect();
    for block in 0..registry.blocks(Section::Mids).len() as u32 {
        let ids = file.mids(block).unwrap().into_iter().zip(file.rids(block).unwrap());
        for ((mid, rid), at) in ids.zip(file.params(block).unwrap()).skip((block == 0).into()) {
            contents.documents.push((
                Id { mid, rid },
                blocks[at.block().0 as usize].document(at.offset()).unwrap().to_vec(),
            ));
        }
    }
    let mut tokens = Vec::new();
    for field in file.token_table().unwrap().fields() {
        for run in field.runs() {
            tokens.extend(
                file.tokens(run.block_index())
                    .unwrap()
                    .range(run.indexes())
                    .map(|token| (field.name().to_vec(), token.to_vec())),
            );
        }
    }
    for (block, span) in (0..).zip(registry.lid_spans()) {
        for (token, list) in
            tokens[span.first.0 as usize - 1..].iter().zip(file.lids(block).unwrap().lists())
        {
            contents.postings.entry(token.clone()).or_default().extend(list);
        }
    }
    contents
}

#[test]
fn fractions_of_every_awkward_size_come_back() {
    let random = (0..20).map(|seed| Rng::with_seed(seed).u64(1..3000));
    for (seed, count) in (0..).zip([1, 4095, 4096, 65_536, 131_073].into_iter().chain(random)) {
        let (expected, docs, index) = write(count, seed);
        assert!(read(&docs, index) == expected, "{count} documents");
    }
}

fn deltas(values: impl Iterator<Item = u64>) -> Vec<u8> {
    let (mut out, mut sum) = (Vec::new(), 0u64);
    for value in values {
        let delta = value.wrapping_sub(std::mem::replace(&mut sum, value)) as i64;
        let mut zigzag = (delta << 1 ^ delta >> 63) as u64;
        while zigzag > 0x7f {
            out.push(zigzag as u8 | 0x80);
            zigzag >>= 7;
        }
        out.push(zigzag as u8);
    }
    out
}

#[test]
fn versions_0_and_2_and_every_codec_read_alike() {
    let (mut expected, docs, index) = write(500, 1);
    let registry = Registry::read(&Source::from_bytes("index", index.clone())).unwrap();
    let [mids, rids] = [Section::Mids, Section::Rids]
        .map(|section| registry.block(section, 0).unwrap().0.0 as usize);
    let raw = RawIndex::parse(&index);
    assert_eq!(read(&docs, raw.uncompressed()), expected);
    assert_eq!(read(&docs, raw.assemble(|block| (1, lz4_flex::block::compress(block)))), expected);

    let mut v0 = raw.clone();
    v0.edit_info("\"binary_data_ver\":1,", "\"unknown\":[],");
    v0.blocks[rids].raw =
        deltas([u64::MAX].into_iter().chain(expected.documents.iter().map(|(id, _)| id.rid.0)));
    assert_eq!(read(&docs, v0.uncompressed()), expected);

    let mut v2 = raw;
    v2.edit_info("\"binary_data_ver\":1", "\"binary_data_ver\":2");
    expected
        .documents
        .iter_mut()
        .filter(|(id, _)| id.mid < registry.info().to)
        .for_each(|(id, _)| id.mid.0 |= 1);
    v2.blocks[mids].raw =
        deltas([u64::MAX].into_iter().chain(expected.documents.iter().map(|(id, _)| id.mid.0)));
    v2.blocks[mids].ext1 = expected.documents[499].0.mid.0;
    assert_eq!(read(&docs, v2.uncompressed()), expected);
}

#[test]
fn a_later_version_is_refused_by_number() {
    let mut raw = RawIndex::parse(&write(1, 1).2);
    raw.edit_info("\"binary_data_ver\":1", "\"binary_data_ver\":4");
    for (name, bytes) in [("a.index", raw.uncompressed()), ("a.info", raw.blocks[0].raw.clone())] {
        let error = Registry::read(&Source::from_bytes(name, bytes)).unwrap_err().to_string();
        assert!(
            error.starts_with(name)
                && error.ends_with(
                    "version 4 is not supported; this release reads versions 0, 1 and 2"
                )
        );
    }
}

#[test]
fn ids_print_as_seq_db_prints_them() {
    let id = Id { mid: Mid::from_millis(0x0102), rid: Rid(0xab) };
    for (version, text) in [
        (Version::V1, "0201000000000000-ab00000000000000"),
        (Version::V2, "80c4600f00000000_ab00000000000000"),
    ] {
        assert_eq!((id.display(version).to_string(), text.parse()), (text.to_owned(), Ok(id)));
    }
    assert!("+201000000000000-ab00000000000000".parse::<Id>().is_err());
}

#[test]
fn no_flipped_bit_changes_the_times_of_the_info() {
    let index = write(50, 1).2;
    let times = |bytes: Vec<u8>| {
        let info = index_format::Info::read(&Source::from_bytes("a.index", bytes));
        info.map(|info| (info.from, info.to, info.sealed_at)).map_err(|error| error.to_string())
    };
    let (sound, mut caught) = (times(index.clone()).unwrap(), 0);
    for bit in 0..8 * (16 + RawIndex::parse(&index).blocks[0].raw.len()) {
        let mut flipped = index.clone();
        flipped[bit / 8] ^= 1 << (bit % 8);
        match times(flipped) {
            Ok(found) => assert_eq!(found, sound, "bit {bit}"),
            Err(error) => caught += u32::from(error.contains("do not match their checksum")),
        }
    }
    assert!(caught > 0);
}
