//! The futures are small, and can be spawned.

use cache_core::{Cache, KeyedCache};
use std::borrow::Cow;
use std::sync::Arc;

#[test]
fn a_future_holds_its_loader_once() {
    let cache = Cache::<u8>::with_limit(1 << 20);
    let loader = || {
        let buffer = [1u8; 4096];
        async move { (buffer[7], 0) }
    };
    let fallible = || std::future::ready(Err::<(u8, usize), _>([0u8; 4096]));
    assert!(size_of_val(&cache.get_async(1, loader())) <= size_of_val(&loader()) + 64);
    assert!(size_of_val(&cache.try_get_async(1, fallible())) <= size_of_val(&fallible()) + 64);
}

#[tokio::test]
async fn keys_with_lifetimes_in_their_types_can_be_loaded_in_a_spawned_task() {
    let words = Arc::new(KeyedCache::<&'static str, u8>::with_limit(1 << 20));
    let pairs = Arc::new(KeyedCache::<(Cow<'static, str>, u64), u8>::with_limit(1 << 20));
    let task = tokio::spawn(async move {
        let word = words.get_async(&"one", async { (1, 0) }).await;
        let pair = pairs.try_get_async(&("two".into(), 2), async { Ok::<_, ()>((2, 0)) }).await;
        *word + *pair.unwrap()
    });
    assert_eq!(task.await.unwrap(), 3);
}
