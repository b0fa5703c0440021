//! Serves `/search?q=QUERY` and `/metrics` for a store, on loopback.
//!
//! `cargo run -p frac-manager --features prometheus --example service -- DIR [MAPPING [PORT [LAYER]]]`
//!
//! Each query's total is cached per fraction, in a layer of its own on the store's budget.
#![expect(clippy::print_stdout, clippy::print_stderr, reason = "an example")]

use frac_manager::cache_core::prometheus::prometheus_client::{
    encoding::prometheus_text, registry::Registry,
};
use frac_manager::cache_core::{KeyedCache, Reader, Share, Sharing};
use frac_manager::{CacheMaintainer, FracManager, Options, Search};
use frac_text::Mapping;
use std::time::Duration;
use tiny_http::{Header, Response, Server};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

struct Service {
    store: FracManager,
    mapping: Mapping,
    /// By fraction and query. A sealed fraction never changes, so these never go stale.
    totals: KeyedCache<(String, String), u64>,
    metrics: Registry,
}

fn main() -> Result<()> {
    let mut args = std::env::args().skip(1);
    let dir = args.next().ok_or("usage: service DIR [MAPPING [PORT [LAYER]]]")?;
    let mapping = args
        .next()
        .map_or_else(|| Ok(Mapping::default()), |path| Mapping::read(std::fs::File::open(path)?))?;
    let port: u16 = args.next().map_or(Ok(9464), |port| port.parse())?;
    let layer = args.next().unwrap_or_else(|| "totals".to_owned());

    let budget =
        CacheMaintainer::shares(256 << 20, Sharing::Auto).share(Share::new([&layer])).build()?;
    let totals = KeyedCache::new(&budget.layer(&layer).ok_or("no such layer")?);
    let store = Options::new()
        .cache(CacheMaintainer::with_budget(budget)?)
        .poll(Duration::from_secs(1))
        .open(dir)?;
    let mut metrics = Registry::default();
    store.cache().register_metrics(&mut metrics, CacheMaintainer::METRIC_PREFIX)?;
    let service = Service { store, mapping, totals, metrics };

    let server = Server::http(("127.0.0.1", port))?;
    println!("http://{}", server.server_addr());
    for request in server.incoming_requests() {
        let (status, body) =
            service.answer(request.url()).unwrap_or_else(|error| (500, format!("{error}\n")));
        let plain = Header::from_bytes("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
            .or(Err("bad header"))?;
        if let Err(error) =
            request.respond(Response::from_string(body).with_status_code(status).with_header(plain))
        {
            eprintln!("cannot respond: {error}");
        }
    }
    Ok(())
}

impl Service {
    fn answer(&self, url: &str) -> Result<(u16, String)> {
        let (path, parameters) = url.split_once('?').unwrap_or((url, ""));
        let mut body = String::new();
        match (path, form_urlencoded::parse(parameters.as_bytes()).find(|(name, _)| name == "q")) {
            ("/metrics", _) => prometheus_text::encode(&mut body, &self.metrics)?,
            ("/search", Some((_, text))) => {
                let query = match self.mapping.parse_query(&text) {
                    Ok(query) => query,
                    Err(error) => return Ok((400, format!("{error}\n"))),
                };
                let search = Search::new(&query).limit(20);
                body = format!("{} matches\n", self.total(&text, &search)?);
                for document in self.store.search_and_fetch(&search)?.1 {
                    body.extend([&*String::from_utf8_lossy(&document), "\n"]);
                }
            }
            _ => return Ok((404, "try /search?q=* or /metrics\n".to_owned())),
        }
        Ok((200, body))
    }

    fn total(&self, text: &str, search: &Search<'_>) -> Result<u64> {
        let (reader, count, mut total) =
            (Reader::new(), search.clone().limit(0).with_total(true), 0);
        for fraction in self.store.snapshot().fractions() {
            let key = (fraction.name().to_owned(), text.to_owned());
            let load = || {
                Result::Ok((
                    fraction.index()?.view(&reader)?.search(&count)?.total.unwrap_or(0),
                    key.0.len() + key.1.len(),
                ))
            };
            total += *reader.try_get(&self.totals, &key, load)?;
        }
        Ok(total)
    }
}
