//! `.remote` files and `.frac-cache`, sound and damaged.

use index_format::{Error, Part, RemoteMarker, Source, read_frac_cache};

const INFO: &str = r#"{"name":"data/seq-db-1","binary_data_ver":1,"docs_total":3,"from":5,"to":9,"index_on_disk":70}"#;

fn manifest() -> String {
    let files = r#"{"docs":{"key":"a/d","size":40},"index":{"key":"a/i","size":70}}"#;
    format!(r#"SEQR{{"version":1,"info":{INFO},"files":{files}}}"#)
}

fn read(bytes: impl Into<Vec<u8>>) -> Result<RemoteMarker, Error> {
    RemoteMarker::read(&Source::from_bytes("seq-db-1.remote", bytes.into()), "seq-db-1")
}

#[test]
fn each_form_gives_what_it_has() {
    let markers = [String::new(), format!("SEQM{INFO}"), manifest()].map(|it| read(it).unwrap());
    let found =
        markers.each_ref().map(|it| (it.info.as_ref().map(|it| it.lids), it.manifest.is_some()));
    assert_eq!(found, [(None, false), (Some(3), false), (Some(3), true)]);
    let manifest = markers[2].manifest.as_ref().unwrap();
    let (docs, index) = (manifest.docs().unwrap(), manifest.part(Part::Index).unwrap());
    assert_eq!((&*docs.key, docs.size, &*index.key, index.size), ("a/d", 40, "a/i", 70));
}

#[test]
fn a_wrong_manifest_is_refused_with_the_reason() {
    for (sound, wrong, reason) in [
        ("SEQR", "SEQX", "neither SEQM nor SEQR"),
        (r#""version":1"#, r#""version":2"#, "a manifest of version 2"),
        ("data/seq-db-1", "data/seq-db-2", "is that of \"data/seq-db-2\""),
        (r#"ver":1"#, r#"ver":6"#, r#"lists ["docs", "index"], not {"docs", "ids","#),
        (r#"ver":1"#, r#"ver":7"#, "format version 7 is not supported"),
        ("a/i", "a/d", "empty or repeated key"),
        ("a/i", "", "empty or repeated key"),
        (":40", ":-40", "the JSON: invalid value"),
    ] {
        let error = read(manifest().replace(sound, wrong)).unwrap_err().to_string();
        assert!(error.starts_with("seq-db-1.remote: ") && error.contains(reason), "{error}");
    }
}

#[test]
fn a_cut_marker_is_an_error_and_a_flipped_bit_never_panics() {
    for sound in [format!("SEQM{INFO}"), manifest()].map(String::into_bytes) {
        for at in 0..sound.len() {
            assert_eq!(read(&sound[..at]).is_ok(), at == 0);
            for bit in 0..8 {
                let mut bytes = sound.clone();
                bytes[at] ^= 1 << bit;
                assert!(read(bytes).is_err() || at >= 4);
            }
        }
    }
}

#[test]
fn only_the_measured_and_sound_infos_of_a_frac_cache_count() {
    let json = format!(r#"{{"a":{INFO},"b":{},"c":null}}"#, INFO.replace(":70", ":0"));
    let read = |json: &str| read_frac_cache(&Source::from_bytes(".frac-cache", json.into()));
    assert!(read(&json).unwrap().keys().eq(["a"]));
    assert!(read(&json[..json.len() - 1]).is_err());
}
