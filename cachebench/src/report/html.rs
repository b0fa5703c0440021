//! The report as one self-contained page.

use super::Section;
use anyhow::Result;

const HEAD: &str = r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>Fracache benchmarks</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem; color: #1c2430; }
h2 { margin-top: 2.5rem; border-bottom: 2px solid #1c2430; }
nav a { margin-right: 1rem; }
table { display: block; overflow-x: auto; border-collapse: collapse; margin: 1.2rem 0; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #dde2e8; }
th:first-child, td:first-child { text-align: left; }
svg { max-width: 100%; height: auto; }
</style>
<h1>Fracache benchmarks</h1>
<p>Medians of interleaved rounds, ± half the distance between the quartiles. Ratios are taken within a round.
Where runs were combined, a range is from the lowest run to the highest.</p>
"#;

pub(super) fn page(sections: &[Section]) -> Result<String> {
    let links: String = sections
        .iter()
        .map(|Section { name, .. }| format!(r##"<a href="#{name}">{name}</a> "##))
        .collect();
    let mut page = format!("{HEAD}<nav>{links}</nav>\n");
    for section in sections {
        page += &format!("<h2 id=\"{0}\">{0}</h2>\n", section.name);
        for plot in &section.plots {
            page += &plot.svg()?;
        }
        for grid in section.grids() {
            page += "<table>\n";
            for (index, row) in grid.iter().enumerate() {
                let tag = if index == 0 { "th" } else { "td" };
                let cells: String =
                    row.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect();
                page += &format!("<tr>{cells}</tr>\n");
            }
            page += "</table>\n";
        }
    }
    Ok(page + "</html>\n")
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
