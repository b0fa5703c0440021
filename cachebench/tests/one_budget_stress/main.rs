//! Block caches, a page pool, a series buffer and shard workspaces under one small budget, from four
//! threads. Their callbacks call into each other and sometimes panic, the disk sometimes fails, and
//! the limit moves. `STRESS_SEED` and `STRESS_SECONDS` change the run.

mod disk;
mod world;

use std::sync::Arc;
use std::time::Instant;
use testkit::Stress;
use world::{INJECTED, World};

#[test]
fn every_acknowledged_write_is_present() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if panic.payload_as_str() != Some(INJECTED) {
            world::count_unexpected_panic();
            report(panic);
        }
    }));
    let stress = Stress::from_env(5);
    let (world, end) = (World::new(stress.seed), Instant::now() + stress.duration);
    let shared = Arc::clone(&world);
    stress.run(4, move |mut rng| {
        while Instant::now() < end {
            shared.step(&mut rng);
        }
    });
    testkit::within_a_minute(move || world.check());
}
