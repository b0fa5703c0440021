//! A process that cannot start threads still frees what a long loader evicts.

use cache_core::Cache;
use std::process::Command;
use std::sync::Arc;

const TEST: &str = "a_loader_runs_the_callbacks_itself";
/// No thread of the default size can be started with this, the test harness's included.
const IMPOSSIBLE_STACK: &str = "4611686018427387904";

/// Reads a key of another cache as it is dropped.
struct Value(Arc<Cache<u8>>);

impl Drop for Value {
    fn drop(&mut self) {
        self.0.get(0, || (1, 0));
    }
}

#[test]
fn a_loader_runs_the_callbacks_itself() {
    if std::thread::Builder::new().spawn(|| ()).is_ok() {
        let mut child = Command::new(std::env::current_exe().unwrap());
        let output = child.arg(TEST).env("RUST_MIN_STACK", IMPOSSIBLE_STACK).output().unwrap();
        return assert!(output.status.success(), "{output:?}");
    }
    let outer = Arc::new(Cache::<u8>::with_limit(1 << 20));
    let values = Cache::<Value>::with_limit(1 << 20);
    outer.get(0, || {
        for key in 0..1000 {
            values.get(key, || (Value(Arc::clone(&outer)), 64 << 10));
            assert!(Arc::strong_count(&outer) < 50, "at {key}");
        }
        (2, 0)
    });
    assert_eq!(*outer.peek(0).unwrap(), 1);
}
