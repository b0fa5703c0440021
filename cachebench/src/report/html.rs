//! The report as one self-contained page.

use super::{Grid, Plot, Section};
use anyhow::Result;

const HEAD: &str = r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<style>
body { font: 15px/1.45 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem; color: #1c2430; }
h2 { margin-top: 2.5rem; border-bottom: 2px solid #1c2430; }
nav a { margin-right: 1rem; }
table { display: block; overflow-x: auto; border-collapse: collapse; margin: 1.2rem 0; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #dde2e8; }
th:first-child, td:first-child { text-align: left; }
svg { max-width: 100%; height: auto; }
</style>
"#;

/// HTML under construction. All that it is given stays text.
pub(crate) struct Page(String);

impl Page {
    pub(crate) fn new(title: &str) -> Self {
        Self(format!("{HEAD}<title>{0}</title>\n<h1>{0}</h1>\n", escape(title)))
    }

    pub(crate) fn heading(&mut self, text: &str) {
        self.0 += &format!("<h2>{}</h2>\n", escape(text));
    }

    pub(crate) fn paragraph(&mut self, text: &str) {
        self.0 += &format!("<p>{}</p>\n", escape(text));
    }

    pub(crate) fn plot(&mut self, plot: &Plot) -> Result<()> {
        self.0 += &plot.svg()?;
        Ok(())
    }

    pub(crate) fn table(&mut self, grid: &Grid) {
        self.0 += "<table>\n";
        for (index, row) in grid.iter().enumerate() {
            let tag = if index == 0 { "th" } else { "td" };
            let cells: String =
                row.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect();
            self.0 += &format!("<tr>{cells}</tr>\n");
        }
        self.0 += "</table>\n";
    }

    pub(crate) fn finish(self) -> String {
        self.0 + "</html>\n"
    }
}

pub(super) fn page(sections: &[Section]) -> Result<String> {
    let mut page = Page::new("Fracache benchmarks");
    page.paragraph(
        "Medians of interleaved rounds, ± half the distance between the quartiles. \
         Ratios are taken within a round. \
         Where runs were combined, a range is from the lowest run to the highest.",
    );
    let links: String = sections
        .iter()
        .map(|Section { name, .. }| format!(r##"<a href="#{name}">{name}</a> "##))
        .collect();
    page.0 += &format!("<nav>{links}</nav>\n");
    for section in sections {
        page.0 += &format!("<h2 id=\"{0}\">{0}</h2>\n", section.name);
        for plot in &section.plots {
            page.plot(plot)?;
        }
        for grid in section.grids() {
            page.table(&grid);
        }
    }
    Ok(page.finish())
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

#[test]
fn a_trace_name_stays_text_in_tables_and_plots() {
    let mut section = Section::new("traces");
    section.record("<script>", "a&b", 1.0, "%");
    let lines = vec![("<script>".to_owned(), vec![(1.0, 1.0), (2.0, 2.0)])];
    section.plot(super::Plot::Lines { title: "<script>".to_owned(), x: "x", y: "y", lines });
    let page = page(&[section]).unwrap();
    assert!(
        !page.contains("<script>")
            && page.contains("<td>&lt;script&gt;</td>")
            && page.contains("a&amp;b")
    );
}
