//! Curves as a page with plots.

use super::{Curve, Curves, tables};
use crate::report::{Page, Plot};
use anyhow::Result;

/// What a plot shows of a curve: the title, the axis and the values.
type Figure = (&'static str, &'static str, fn(&Curve) -> Vec<f64>);

const FIGURES: [Figure; 2] = [
    ("Misses", "misses, %", Curve::miss_percents),
    ("Time in loaders", "loading, ms", Curve::load_millis),
];

pub(super) fn html(all: &[Curves]) -> Result<String> {
    let mut page = Page::new("Miss-ratio curves");
    page.paragraph(
        "The estimates come from a sample of the keys, and include the misses of a cold start. \
         A policy other than LRU may miss less at the same size.",
    );
    for curves in all {
        page.heading(&curves.whole.name);
        page.paragraph(&curves.caption());
        if curves.whole.points.is_empty() {
            continue;
        }
        add_whole(&mut page, curves)?;
        if !curves.layers.is_empty() {
            add_layers(&mut page, curves)?;
        }
    }
    Ok(page.finish())
}

fn add_whole(page: &mut Page, curves: &Curves) -> Result<()> {
    for (title, y, values_of) in FIGURES {
        let values = values_of(&curves.whole);
        if values.is_empty() {
            continue;
        }
        page.plot(&Plot::Labelled {
            title: format!("{title} against the cache's size"),
            x: "cache size",
            y,
            labels: curves.whole.points.iter().map(|point| curves.unit.show(point.size)).collect(),
            lines: vec![("LRU, estimated".to_owned(), values)],
        })?;
    }
    page.table(&tables::whole_grid(curves));
    Ok(())
}

fn add_layers(page: &mut Page, curves: &Curves) -> Result<()> {
    page.paragraph(tables::LAYERS_CAPTION);
    page.table(&tables::layers_grid(curves));
    let estimated = || curves.layers.iter().filter(|layer| !layer.points.is_empty());
    let Some(first) = estimated().next() else { return Ok(()) };
    for (title, y, values_of) in FIGURES {
        page.plot(&Plot::Labelled {
            title: format!("{title} of each layer"),
            x: "size, as a multiple of what the layer held",
            y,
            labels: first.points.iter().map(|point| multiple(point.factor)).collect(),
            lines: estimated().map(|layer| (layer.name.clone(), values_of(layer))).collect(),
        })?;
    }
    Ok(())
}

fn multiple(factor: f64) -> String {
    let rounded = |value: f64| (value * 10.0).round() / 10.0;
    if rounded(factor) < 1.0 {
        format!("1/{}", rounded(1.0 / factor))
    } else {
        rounded(factor).to_string()
    }
}
