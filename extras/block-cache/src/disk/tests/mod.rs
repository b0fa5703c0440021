//! The tier over a simulated disk.

mod model;
mod scenarios;
mod simulated;

fn block_on<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(future)
}
