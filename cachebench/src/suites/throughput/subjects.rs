//! The caches that are compared, by name.

use super::access::{Access, CallByCall, Subject};
use super::baselines::{Array, LockedMaps};
use super::keys::Key;
use super::ours::{Borrowed, Owned};
use super::peers;
use super::values::Value;
use super::workload::Workload;
use clap::ValueEnum;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(super) enum SubjectName {
    Get,
    Reader,
    #[value(name = "quick_cache")]
    QuickCache,
    #[value(name = "quick_cache-copy")]
    QuickCacheCopy,
    Moka,
    Foyer,
    #[value(name = "tinyufo", alias = "TinyUFO")]
    TinyUfo,
    Mutex,
    Vec,
}

impl SubjectName {
    pub(super) fn text(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    /// Makes an empty cache, or returns `None` if this subject has no part in the workload.
    ///
    /// Our entries and foyer's are shared as they are. The others clone on a hit, so they get an
    /// `Arc`, except `quick_cache-copy`, which shows what copying a small value would gain.
    pub(super) fn build<K: Key, V: Value>(
        self,
        workload: &Workload,
    ) -> Option<Box<dyn Subject<K>>> {
        use quick_cache::sync::Cache as QuickCache;
        let room = workload.room;
        let only_hits = workload.access == Access::LoadThrough && !workload.evicts();
        Some(match self {
            Self::Reader | Self::Vec if !only_hits => return None,
            Self::QuickCacheCopy if V::HEAP_BYTES > 0 => return None,
            Self::Get => Box::new(CallByCall(Owned::<K, V>::new(room))),
            Self::Reader => Box::new(Borrowed(Owned::<K, V>::new(room))),
            Self::QuickCache => Box::new(CallByCall(QuickCache::<K, V::Shared>::new(room))),
            Self::QuickCacheCopy => Box::new(CallByCall(QuickCache::<K, V>::new(room))),
            Self::Moka => Box::new(CallByCall(peers::moka::<K, V::Shared>(room))),
            Self::Foyer => Box::new(CallByCall(peers::foyer::<K, V>(room))),
            Self::TinyUfo => {
                Box::new(CallByCall(tinyufo::TinyUfo::<K, V::Shared>::new(room, room)))
            }
            Self::Mutex => Box::new(CallByCall(LockedMaps::<K, V::Shared>::new(room))),
            Self::Vec => Box::new(CallByCall(Array::<V::Shared>::new(workload.keys))),
        })
    }
}
