//! Readers and writers.

use shard_cache::{Error, Manager, Workspace};
use shuttle::sync::Mutex;
use shuttle::thread;
use std::sync::Arc;

/// Filled on first use from whichever snapshot its reader has, as an item cache is.
#[derive(Default)]
struct Lazy(Mutex<Option<u32>>);

impl Workspace for Lazy {
    fn size_bytes(&self) -> usize {
        0
    }
}

struct World {
    manager: Manager,
    committed: Mutex<u32>,
}

impl World {
    fn read(&self) {
        let reading =
            self.manager.read(|| Ok::<_, Error>(*self.committed.lock().unwrap())).unwrap();
        for name in ["x", "y"] {
            let value = |lazy: &Lazy, &snapshot: &u32| {
                Ok::<_, Error>(*lazy.0.lock().unwrap().get_or_insert(snapshot))
            };
            assert_eq!(reading.with(name, |_| Ok(Lazy::default()), value), Ok(*reading.snapshot()));
        }
    }

    /// With no value, it only invalidates, and leaves the filling to readers.
    fn write(&self, names: [&str; 2], value: Option<u32>, commit: Option<u32>) {
        let mut transaction = self.manager.transaction();
        for name in names {
            let change = |lazy: &mut Lazy| {
                let old = std::mem::replace(lazy.0.get_mut().unwrap(), value);
                assert!(
                    old.is_none_or(|old| old == *self.committed.lock().unwrap()),
                    "a writer got a stale workspace"
                );
                Ok::<_, Error>(())
            };
            transaction.with(name, || Ok(Lazy::default()), change).unwrap();
        }
        if let Some(value) = commit {
            transaction
                .commit(|| {
                    Ok::<_, Error>(std::mem::replace(&mut *self.committed.lock().unwrap(), value))
                })
                .unwrap();
        }
    }
}

fn check(threads: &'static [fn(&World)]) {
    // Room for both workspaces, and for only one.
    for limit in [1000, 200] {
        let scenario = move || {
            let world = Arc::new(World { manager: Manager::new(limit), committed: Mutex::new(0) });
            let handles: Vec<_> = threads
                .iter()
                .map(|action| (action, Arc::clone(&world)))
                .map(|(action, world)| thread::spawn(move || action(&world)))
                .collect();
            handles.into_iter().for_each(|handle| handle.join().unwrap());
            world.read();
            world.manager.layer().budget().validate();
        };
        shuttle::check_random(scenario, 5000);
        shuttle::check_pct(scenario, 5000, 4);
    }
}

#[test]
fn no_reader_sees_uncommitted_data() {
    check(&[
        World::read,
        World::read,
        |w| w.write(["x", "y"], Some(9), None),
        |w| w.write(["y", "x"], Some(1), Some(1)),
    ]);
}

#[test]
fn an_older_snapshot_leaves_nothing_stale() {
    check(&[
        World::read,
        World::read,
        |w| w.write(["x", "y"], None, Some(1)),
        |w| w.manager.release("x"),
    ]);
}
