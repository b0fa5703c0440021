//! What a builder gathers, and the cache-core cache that it describes.

use crate::key::Key;
use crate::listener::Listener;
use crate::policy::{EvictionPolicy, Expiry, Policy};
use cache_core::{Budget, Event, Layer, Share};
use std::sync::Arc;
use std::time::{Duration, Instant};

const LONGEST_EXPIRY: Duration = Duration::from_secs(1000 * 365 * 24 * 60 * 60);

pub(crate) type Weigher<K, V> = Arc<dyn Fn(&K, &V) -> u32 + Send + Sync>;

pub(crate) struct Settings<K, V> {
    pub(crate) name: Option<String>,
    pub(crate) policy: Policy,
    pub(crate) eviction: EvictionPolicy,
    pub(crate) layer: Option<Layer>,
    pub(crate) weigher: Option<Weigher<K, V>>,
    pub(crate) listener: Option<Listener<K, V>>,
    pub(crate) expiry: Option<Box<dyn Expiry<K, V> + Send + Sync>>,
    pub(crate) allows_predicates: bool,
}

impl<K, V> Default for Settings<K, V> {
    fn default() -> Self {
        Self {
            name: None,
            policy: Policy {
                max_capacity: None,
                num_segments: 1,
                time_to_live: None,
                time_to_idle: None,
            },
            eviction: EvictionPolicy::default(),
            layer: None,
            weigher: None,
            listener: None,
            expiry: None,
            allows_predicates: false,
        }
    }
}

impl<K: 'static, V: 'static> Settings<K, V> {
    /// The layer that was given, or one of a new budget that counts weights and nothing else.
    pub(crate) fn layer(&self) -> Layer {
        if let Some(layer) = &self.layer {
            return layer.clone();
        }
        let name = self.name.as_deref().unwrap_or("default");
        let budget = Budget::builder(self.policy.max_capacity.unwrap_or(u64::MAX))
            .charge_bookkeeping(false)
            .policy(self.eviction.0)
            .share(Share::new([name]))
            .build()
            .expect("one share is valid");
        budget.cleaners()[0].layer(name)
    }

    /// `None` if nothing expires.
    pub(crate) fn take_expiry(&mut self) -> Option<cache_core::Expiry<Key<K>, V>> {
        let Policy { time_to_live, time_to_idle, .. } = self.policy;
        assert!(time_to_live <= Some(LONGEST_EXPIRY), "time_to_live is longer than 1000 years");
        assert!(time_to_idle <= Some(LONGEST_EXPIRY), "time_to_idle is longer than 1000 years");
        let rules = cache_core::Expiry::new()
            .after_write(time_to_live.unwrap_or(Duration::MAX))
            .after_read(time_to_idle.unwrap_or(Duration::MAX));
        match self.expiry.take() {
            Some(expiry) => {
                Some(rules.per_event(move |key: &Key<K>, value, event| {
                    ask(&*expiry, &key.0, value, event)
                }))
            }
            None if time_to_live.is_some() || time_to_idle.is_some() => Some(rules),
            None => None,
        }
    }
}

fn ask<K, V>(expiry: &dyn Expiry<K, V>, key: &K, value: &V, event: Event) -> Option<Duration> {
    let now = Instant::now();
    // moka shows when the entry expires for any reason, and takes that answer to mean no change.
    match event {
        Event::Read { time_left, expires_in, age } => {
            let written = now.checked_sub(age).unwrap_or(now);
            let answer = expiry.expire_after_read(key, value, now, expires_in, written);
            if answer == expires_in { time_left } else { answer }
        }
        Event::Replaced { time_left, expires_in } => {
            let answer = expiry.expire_after_update(key, value, now, expires_in);
            if answer == expires_in { time_left } else { answer }
        }
        _ => expiry.expire_after_create(key, value, now),
    }
}
