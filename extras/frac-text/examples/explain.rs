//! Shows what a query means: `cargo run --example explain -- 'level:WARN and not uri:/a*'`.
#![expect(clippy::print_stdout, reason = "an example")]

use frac_text::Mapping;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut args = std::env::args().skip(1);
    let query = args.next().ok_or("usage: explain QUERY [MAPPING.yaml]")?;
    let mapping = match args.next() {
        Some(path) => Mapping::read(std::fs::File::open(path)?)?,
        None => Mapping::default(),
    };
    println!("{:?}", mapping.parse_query(&query).map_err(|error| error.to_string())?);
    Ok(())
}
