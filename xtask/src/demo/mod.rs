//! A first look at the cache itself, and then at its first client.

mod budget;
mod store;

pub(crate) fn run() -> anyhow::Result<()> {
    budget::run()?;
    println!("\n3. A log store on such a budget\n");
    store::run()
}
