//! Lists the blocks of an `.index` file.
#![expect(clippy::print_stdout, reason = "an example")]

use index_format::{Access, Registry, Section::*, Source};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: blocks FILE.index")?;
    let registry = Registry::read(&Source::open(path.as_ref(), Access::Map)?)?;
    println!("{:?}", registry.info());
    for section in [Info, Tokens, TokenTable, Positions, Mids, Rids, Params, Lids] {
        for (number, block) in registry.blocks(section) {
            println!(
                "{number:>6} {section:?}: {} bytes stored, {} raw",
                block.stored_bytes(),
                block.raw_bytes()
            );
        }
    }
    Ok(())
}
