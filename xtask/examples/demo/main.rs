//! A first look at the cache itself, and then at its first client.
//!
//! It is an example so that the other tasks need not build the libraries first.
#![expect(clippy::print_stdout, reason = "a command")]

mod budget;
mod store;

fn main() -> anyhow::Result<()> {
    budget::run()?;
    println!("\n3. A log store on such a budget\n");
    store::run()
}
