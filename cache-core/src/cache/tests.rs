//! Tests that look inside a policy's queues.

use crate::{Budget, Cache, Policy, Share};

#[test]
fn two_queue_follows_the_orientdb_example_queue_by_queue() {
    let builder = Budget::builder(4).policy(Policy::TwoQueue).charge_bookkeeping(false);
    let budget = builder.share(Share::new(["pages"])).build().unwrap();
    let cache = Cache::<()>::new(&budget.layer("pages").unwrap());
    let check = |reads: &[u32], [am, a1in, a1out]: [&[u32]; 3]| {
        for &page in reads {
            cache.get(page, || ((), 1));
        }
        let mut queues = cache.layer().two_queue_contents(cache.state(), 8);
        queues.iter_mut().for_each(|newest_last| newest_last.reverse());
        assert_eq!(queues, [am, a1in, a1out], "after {reads:?}");
    };
    check(&[], [&[], &[], &[]]);
    check(&[0, 1, 2, 3], [&[], &[3, 2, 1, 0], &[]]);
    check(&[4, 5], [&[], &[5, 4, 3, 2], &[1, 0]]);
    check(&[6, 7], [&[], &[7, 6, 5, 4], &[3, 2]]);
    check(&[2, 3], [&[3, 2], &[7, 6], &[5, 4]]);
    check(&[4], [&[4, 3, 2], &[7], &[6, 5]]);
    // A hit saves page 2 from being the next to leave `am`.
    check(&[2, 5], [&[5, 2, 4], &[7], &[6]]);
}
