//! Aligned columns of plain text.

use crate::terminal::printable;
use std::fmt;
use unicode_width::UnicodeWidthStr;

pub(crate) struct Table {
    rows: Vec<Vec<String>>,
    /// Columns from this one on are numbers, aligned right.
    first_number: usize,
}

impl Table {
    pub(crate) fn new(text_columns: &[&str], number_columns: &[&str]) -> Self {
        let header =
            text_columns.iter().chain(number_columns).map(|title| printable(title)).collect();
        Self { rows: vec![header], first_number: text_columns.len() }
    }

    /// Cells beyond the titles are not aligned.
    pub(crate) fn row(&mut self, cells: &[&dyn fmt::Display]) {
        self.rows.push(cells.iter().map(|cell| printable(&cell.to_string())).collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let widest = |column: usize| {
            self.rows
                .iter()
                .filter_map(|row| row.get(column))
                .map(|cell| cell.width())
                .max()
                .unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.rows[0].len()).map(widest).collect();
        for row in &self.rows {
            let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, width))| {
                let padding = " ".repeat(width - cell.width());
                if column < self.first_number {
                    format!("{cell}{padding}")
                } else {
                    format!("{padding}{cell}")
                }
            });
            let cells = cells.chain(row.iter().skip(widths.len()).cloned());
            writeln!(f, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}
