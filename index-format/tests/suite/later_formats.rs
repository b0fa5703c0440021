//! What seq-db's later sealer is given is what the decoders return, in versions 1 to 6.

use fastrand::Rng;
use index_format::{BlockNo, DocsFile, Error, IndexFile, Info, Part, Registry, Section, Source};
use index_format::{LidSpan, Tid};
use testkit::later::{Contents, Files, Row, Settings, Token};

fn random_contents(lids: u32, version: u64, rng: &mut Rng) -> Contents {
    let unit = if version < 2 { 1_000_000 } else { 1 };
    let (mut contents, mut nanos) = (Contents::default(), 1 << 62);
    let gap_bits = rng.u32(1..40);
    while contents.rows.len() < lids as usize {
        nanos -= unit + rng.u64(..1 << gap_bits);
        let row = Row {
            nanos: nanos / unit * unit,
            rid: rng.u64(..),
            document: vec![rng.u8(..); rng.usize(..9)],
        };
        contents.rows.extend(vec![row; if rng.u32(..9) == 0 { 3 } else { 1 }]);
    }
    contents.rows.truncate(lids as usize);
    for field in 0..rng.u8(1..6) {
        for value in 0..rng.u8(1..60) {
            let longest_step = [1, 2, 9, 300, lids, lids, lids, lids][rng.usize(..8)];
            let step = |lid: &u32| Some(lid + rng.u32(1..=longest_step)).filter(|&lid| lid <= lids);
            let first = 1 + u32::from(value) * 97 % lids;
            let lids = std::iter::successors(Some(first), step).collect();
            contents.tokens.push(Token {
                field: vec![field],
                value: vec![value; value.min(7).into()],
                lids,
            });
        }
    }
    contents
}

fn open(files: &Files, extension: &str) -> Result<Source, Error> {
    Ok(Source::from_bytes(format!("a.{extension}"), files[extension].clone()))
}

fn registry(files: &Files) -> Result<Registry, Error> {
    let head = open(files, if files.contains_key("info") { "info" } else { "index" })?;
    Registry::read_parts(&head, |part| open(files, part.extension()))
}

fn read(files: &Files) -> Result<Contents, Error> {
    let registry = registry(files)?;
    let sources = [Section::Tokens, Section::Positions, Section::Mids, Section::Lids]
        .map(|section| open(files, registry.part_of(section).extension()).unwrap());
    let [tokens, positions, ids, lids] =
        sources.each_ref().map(|file| IndexFile::new(file, &registry));
    let (docs, offsets) = (open(files, "sdocs")?, positions.doc_block_offsets()?);
    let block = |number| DocsFile::new(&docs, &offsets).block(BlockNo(number));
    let blocks = (0..offsets.len() as u32).map(block).collect::<Result<Vec<_>, _>>()?;

    let mut contents = Contents::default();
    for index in 0..registry.blocks(Section::Mids).len() as u32 {
        let columns = ids.mids(index)?.into_iter().zip(ids.rids(index)?).zip(ids.params(index)?);
        for ((mid, rid), at) in columns.skip((index == 0).into()) {
            let document = match contents.rows.last() {
                Some(parent) if parent.rid == rid.0 => parent.document.clone(),
                _ => blocks[at.block().0 as usize].document(at.offset()).unwrap().to_vec(),
            };
            contents.rows.push(Row { nanos: mid.0, rid: rid.0, document });
        }
    }
    for field in tokens.token_table()?.fields() {
        for run in field.runs() {
            let token = |value: &[u8]| Token {
                field: field.name().into(),
                value: value.into(),
                lids: Vec::new(),
            };
            contents
                .tokens
                .extend(tokens.tokens(run.block_index())?.range(run.indexes()).map(token));
        }
    }
    for (index, span) in (0..).zip(registry.lid_spans()) {
        let from_first = contents.tokens[span.first.0 as usize - 1..].iter_mut();
        from_first.zip(lids.lids(index)?.lists()).for_each(|(token, list)| token.lids.extend(list));
        check_parts(lids, index, span)?;
    }
    Ok(contents)
}

/// Some of a block's lists are the same alone as among the others.
fn check_parts(file: IndexFile<'_>, index: u32, span: &LidSpan) -> Result<(), Error> {
    let (whole, mut rng) = (file.lids(index)?, Rng::with_seed(index.into()));
    for _ in 0..whole.lists().len().min(8) {
        let first = rng.u32(span.first.0..=span.last.0);
        let last = rng.u32(first..=span.last.0 + 1);
        let expected = whole.lists().skip((first - span.first.0) as usize);
        let part = file.lids_of(index, Tid(first)..=Tid(last))?;
        assert!(part.lists().eq(expected.take((last - first) as usize + 1)), "{first} to {last}");
    }
    assert!(file.lids_of(index, Tid(span.last.0 + 1)..=Tid(u32::MAX)).is_err());
    Ok(())
}

#[test]
fn every_version_comes_back_at_odd_block_sizes() {
    let mut rng = Rng::with_seed(1);
    for version in 1..=6 {
        let small = [1, 2, 3, 31, 127, 128, 129, 257].map(|per_block| (rng.u32(1..400), per_block));
        let large = [(1, 1), (4095, 1000), (4096, 4097), (9000, 65_535), (70_000, 65_536)];
        for (lids, lids_per_block) in small.into_iter().chain(large) {
            let contents = random_contents(lids, version, &mut rng);
            for bitmap_from in
                [1, 2, 40, 5000, usize::MAX].into_iter().take(if version == 6 { 5 } else { 1 })
            {
                let settings = Settings {
                    lids_per_block,
                    bitmap_from,
                    frequency_from: rng.usize(..100),
                    token_block_bytes: [1, 23, 777, 16_384][rng.usize(..4)],
                    doc_block_bytes: rng.usize(..3 * lids as usize),
                    compress: lids_per_block > 100 && lids < 5000,
                    ..Settings::version(version)
                };
                assert!(
                    read(&contents.encode(settings)).unwrap() == contents,
                    "{lids} LIDs, {settings:?}"
                );
            }
        }
    }
}

#[test]
fn version_7_is_refused_by_number_before_any_other_file_is_opened() {
    let info = Source::from_bytes("a.info", br#"SEQM{"binary_data_ver":7,"other":"keys"}"#.into());
    let no_part = |part: Part| -> Result<Source, Error> { panic!("{part:?} was opened") };
    for error in [Info::read(&info).unwrap_err(), Registry::read_parts(&info, no_part).unwrap_err()]
    {
        assert_eq!(
            error.to_string(),
            "a.info: format version 7 is not supported; this release reads versions 0 to 6"
        );
    }
}

#[test]
fn a_file_in_the_place_of_another_is_named() {
    let files = random_contents(300, 6, &mut Rng::with_seed(1)).encode(Settings::version(6));
    for (victim, stranger) in Part::FIVE.into_iter().flat_map(|a| Part::FIVE.map(|b| (a, b))) {
        let mut mixed = files.clone();
        mixed.insert(victim.extension(), files[stranger.extension()].clone());
        let blamed = read(&mixed).err().map(|error| error.path().to_owned());
        let expected = (victim != stranger).then(|| format!("a.{}", victim.extension()).into());
        assert_eq!(blamed, expected, "{stranger:?} as {victim:?}");
    }
}
