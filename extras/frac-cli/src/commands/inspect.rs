//! `frac inspect`.

use super::StoreArgs;
use crate::table::Table;
use crate::terminal::{printable, printable_json};
use crate::values::show_time;
use anyhow::Result;
use bytesize::ByteSize;
use frac_manager::cache_core::Reader;
use frac_manager::index_format::{Error, ErrorKind, Section};
use frac_manager::{Fraction, Options, Unsealed, UnsealedState};
use serde::Serialize;
use std::collections::BTreeMap;
use std::io::{self, Write};

const INDEX_LAYERS: [(&str, &[Section]); 6] = [
    ("index", &[Section::Info, Section::TokenTable, Section::Positions]),
    ("tokens", &[Section::Tokens]),
    ("lids", &[Section::Lids]),
    ("mids", &[Section::Mids]),
    ("rids", &[Section::Rids]),
    ("params", &[Section::Params]),
];

/// Show the fractions, their fields, and the bytes of each layer
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  frac inspect store\n  frac inspect store --json | jq '.fractions[].lids'"
)]
pub(crate) struct Args {
    #[command(flatten)]
    store: StoreArgs,
    /// Print everything per fraction, as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report {
    fractions: Vec<Described>,
}

#[derive(Serialize)]
struct Described {
    name: String,
    state: &'static str,
    disk_bytes: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    #[serde(flatten)]
    contents: Option<Contents>,
}

#[derive(Serialize)]
struct Contents {
    version: u64,
    sorted: bool,
    lids: u32,
    /// The same number, under the key that scripts know.
    documents: u32,
    /// The documents that skip masks hide.
    hidden: u32,
    mask_queued: bool,
    from: String,
    to: String,
    from_millis: u64,
    to_millis: u64,
    fields: Vec<Field>,
    layers: BTreeMap<&'static str, Bytes>,
}

#[derive(Serialize)]
struct Field {
    name: String,
    tokens: u32,
}

#[derive(Clone, Copy, Default, Serialize)]
struct Bytes {
    stored_bytes: u64,
    raw_bytes: u64,
}

impl std::ops::Add for Bytes {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            stored_bytes: self.stored_bytes.saturating_add(other.stored_bytes),
            raw_bytes: self.raw_bytes.saturating_add(other.raw_bytes),
        }
    }
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let snapshot = args.store.open(Options::new().max_open_fractions(1))?.snapshot();
    let mut fractions: Vec<Described> = snapshot
        .fractions()
        .map(searched)
        .chain(snapshot.unsealed().iter().map(unsealed))
        .collect();
    fractions.sort_by(|a, b| a.name.cmp(&b.name));
    let text = if args.json {
        printable_json(&serde_json::to_string_pretty(&Report { fractions })?) + "\n"
    } else {
        tables(&fractions)
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

fn searched(fraction: &Fraction) -> Described {
    let (state, error, contents) = match contents(fraction) {
        Ok(contents) if fraction.is_active() => ("active", None, Some(contents)),
        Ok(contents) if fraction.is_remote() => ("remote", None, Some(contents)),
        Ok(contents) => ("sealed", None, Some(contents)),
        Err(error) if matches!(error.kind(), ErrorKind::UnsupportedVersion(_)) => {
            ("unsupported", Some(error.to_string()), None)
        }
        Err(error) => ("damaged", Some(error.to_string()), None),
    };
    Described {
        name: fraction.name().to_owned(),
        state,
        disk_bytes: fraction.disk_bytes(),
        error,
        contents,
    }
}

fn unsealed(fraction: &Unsealed) -> Described {
    let state = match fraction.state {
        UnsealedState::Active | UnsealedState::Empty => "active",
        UnsealedState::Deleting => "deleting",
        UnsealedState::Remote => "remote",
        UnsealedState::Compacting => "compacting",
        UnsealedState::Merged => "merged",
        UnsealedState::BadPlan => "bad-plan",
        UnsealedState::NoIndex => "no-index",
        _ => "sealing",
    };
    Described {
        name: fraction.name.clone(),
        state,
        disk_bytes: fraction.disk_bytes,
        error: None,
        contents: None,
    }
}

fn contents(fraction: &Fraction) -> Result<Contents, Error> {
    let reader = Reader::scan();
    let view = fraction.index()?.view(&reader)?;
    let (info, table) = (view.info(), view.token_table()?);
    let mut layers = BTreeMap::from(INDEX_LAYERS.map(|(layer, sections)| {
        let blocks = sections.iter().flat_map(|&section| view.registry().blocks(section));
        let bytes = blocks.map(|(_, block)| Bytes {
            stored_bytes: block.stored_bytes(),
            raw_bytes: block.raw_bytes(),
        });
        (layer, bytes.fold(Bytes::default(), |sum, bytes| sum + bytes))
    }));
    let stored_bytes = fraction.docs_bytes()?;
    layers.insert("docblock", Bytes { stored_bytes, raw_bytes: info.docs_raw_bytes });
    let fields = table.fields().iter().map(|field| Field {
        name: String::from_utf8_lossy(field.name()).into_owned(),
        tokens: field.token_count(),
    });
    Ok(Contents {
        version: info.version.number(),
        sorted: fraction.is_sorted(),
        lids: info.lids,
        documents: info.lids,
        hidden: view.hidden_documents()?,
        mask_queued: fraction.has_queued_mask(),
        from: show_time(info.from),
        to: show_time(info.to),
        from_millis: info.from.as_millis(),
        to_millis: info.to.as_millis(),
        fields: fields.collect(),
        layers,
    })
}

fn tables(fractions: &[Described]) -> String {
    let mut all_contents = fractions.iter().filter_map(|fraction| fraction.contents.as_ref());
    let hides_any = all_contents.any(|contents| contents.hidden > 0);
    let numbers = ["version", "LIDs", "on disk", "hidden"];
    let numbers = if hides_any { &numbers[..] } else { &numbers[..3] };
    let mut overview = Table::new(&["fraction", "state", "from", "to"], numbers);
    let mut fields = BTreeMap::<&str, (u64, u64)>::new();
    let mut layers = BTreeMap::<&str, Bytes>::new();
    for Described { name, state, disk_bytes, contents, .. } in fractions {
        let size = ByteSize(*disk_bytes);
        let Some(contents) = contents else {
            overview.row(&[name, state, &"-", &"-", &"-", &"-", &size]);
            continue;
        };
        let state = if contents.sorted || *state != "sealed" { state } else { &"sealed, unsorted" };
        overview.row(&[
            name,
            state,
            &contents.from,
            &contents.to,
            &contents.version,
            &contents.lids,
            &size,
            &if hides_any { contents.hidden.to_string() } else { String::new() },
        ]);
        for field in &contents.fields {
            let (fractions, tokens) = fields.entry(&field.name).or_default();
            (*fractions, *tokens) = (*fractions + 1, *tokens + u64::from(field.tokens));
        }
        for (layer, &bytes) in &contents.layers {
            layers.entry(layer).and_modify(|sum| *sum = *sum + bytes).or_insert(bytes);
        }
    }
    let mut field_table = Table::new(&["field"], &["fractions", "tokens"]);
    fields
        .iter()
        .for_each(|(name, (fractions, tokens))| field_table.row(&[name, fractions, tokens]));
    let mut layer_table = Table::new(&["layer"], &["stored", "raw"]);
    layers.iter().for_each(|(name, bytes)| {
        layer_table.row(&[name, &ByteSize(bytes.stored_bytes), &ByteSize(bytes.raw_bytes)])
    });
    let errors: String = fractions
        .iter()
        .filter_map(|fraction| fraction.error.as_deref())
        .map(|error| format!("\n{}\n", printable(error)))
        .collect();
    let legend = "A document has one LID, and one more for each of its nested parts.";
    format!("{overview}\n{legend}\n\n{field_table}\n{layer_table}{errors}")
}
