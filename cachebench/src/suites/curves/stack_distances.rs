//! An exact LRU's misses at every size, from one pass over a trace (Mattson and others, 1970).

use crate::trace::Trace;

pub(super) struct StackDistances {
    /// For each request of a key seen before, the least capacity at which it hits.
    sorted: Vec<u64>,
    requests: usize,
}

impl StackDistances {
    pub(super) fn new(trace: &Trace) -> Self {
        // Each key's size stands at the time of its last request.
        let mut sizes = FenwickTree(vec![0; trace.requests.len()]);
        let mut last_times: Vec<Option<usize>> = vec![None; trace.keys];
        let mut sorted = Vec::new();
        for (now, request) in trace.requests.iter().enumerate() {
            if let Some(then) = last_times[request.key as usize] {
                sorted.push((sizes.sum_before(now) - sizes.sum_before(then)) as u64);
                sizes.add(then, -i64::from(trace.requests[then].size));
            }
            sizes.add(now, i64::from(request.size));
            last_times[request.key as usize] = Some(now);
        }
        sorted.sort_unstable();
        Self { sorted, requests: trace.requests.len() }
    }

    pub(super) fn miss_ratio(&self, capacity: u64) -> f64 {
        let hits = self.sorted.partition_point(|&distance| distance <= capacity);
        1.0 - hits as f64 / self.requests as f64
    }
}

struct FenwickTree(Vec<i64>);

impl FenwickTree {
    fn add(&mut self, mut index: usize, amount: i64) {
        while index < self.0.len() {
            self.0[index] += amount;
            index |= index + 1;
        }
    }

    fn sum_before(&self, mut end: usize) -> i64 {
        let mut sum = 0;
        while end > 0 {
            sum += self.0[end - 1];
            end &= end - 1;
        }
        sum
    }
}

#[test]
fn one_pass_agrees_with_an_lru_of_each_size() {
    for (name, trace) in crate::suites::trace_sources::generated(5000) {
        let distances = StackDistances::new(&trace);
        for percent in [2.0, 10.0, 50.0, 100.0] {
            let capacity = trace.part_of_footprint(percent);
            let (hits, _) = crate::trace::Subject::Lru.replay(&trace, capacity).unwrap().unwrap();
            assert_eq!(distances.miss_ratio(capacity), 1.0 - hits, "{name} at {percent}%");
        }
    }
}
