//! A server that fails gives an error with the object and the cause, or is tried again.

use super::{DOCUMENTS, Offloaded, name, numbers, with_bucket};
use frac_manager::{Order, Query, Search};
use frac_remote::block_cache::{BlockCache, cache_core::Cleaner};
use frac_remote::{Keys, S3};
use std::time::Duration;
use testkit::bucket::{ACCESS_KEY, BUCKET, Fault, Marker, SECRET_KEY};

const TOKEN: &str = "made-up-session-token";

#[track_caller]
fn check_failure(remote: &Offloaded, s3: S3, cause: &str) {
    let store = with_bucket(s3, 1 << 20).open(&remote.dir).unwrap();
    let error = numbers(&store).unwrap_err();
    let (text, all) = (error.to_string(), format!("{error} {error:?} {store:?}"));
    assert!(text.contains(&format!("/{}", name(0))) && text.contains(cause), "{text}");
    assert!([ACCESS_KEY, SECRET_KEY, TOKEN, "WRONG"].iter().all(|key| !all.contains(key)), "{all}");
}

#[test]
fn a_wrong_key_and_a_missing_bucket_are_named() {
    for marker in [Marker::Empty, Marker::Manifest] {
        let remote = Offloaded::new(&[6], marker);
        let s3 = |bucket, keys| S3::new(bucket, keys).endpoint(&remote.server.endpoint());
        let wrong = Keys::new("WRONG", SECRET_KEY).with_session_token(TOKEN);
        check_failure(&remote, s3(BUCKET, wrong), "access is denied (InvalidAccessKeyId)");
        check_failure(&remote, s3(BUCKET, Keys::anonymous()), "access is denied (AccessDenied)");
        let keys = Keys::new(ACCESS_KEY, SECRET_KEY);
        check_failure(&remote, s3("other", keys), "the bucket does not exist");

        remote.server.make_public();
        let public = with_bucket(s3(BUCKET, Keys::anonymous()), 0).open(&remote.dir).unwrap();
        assert_eq!(numbers(&public).unwrap(), [0]);
    }
}

#[test]
fn an_object_that_has_vanished_or_changed_is_named() {
    for marker in Marker::ALL {
        for lost in ["info", "lids", "sdocs"] {
            let remote = Offloaded::new(&[6], marker);
            remote.server.remove(lost);
            check_failure(&remote, remote.s3(), "the object is not in the bucket");
        }
    }
    let remote = Offloaded::new(&[6], Marker::Manifest);
    remote.server.put(&format!("{}/ids", name(0)), vec![0; 5000]);
    check_failure(&remote, remote.s3(), "/ids: the object has 5000 bytes, not");
}

#[test]
fn a_lasting_fault_is_named() {
    for (fault, cause) in [
        (Fault::Busy, "503 Service Unavailable (SlowDown)"),
        (Fault::CutBody, "the answer was cut short"),
        (Fault::ShortBody, "the answer was cut short"),
        (Fault::IgnoreRange, "the server ignores ranges"),
        (Fault::Silence, "the request timed out"),
    ] {
        let remote = Offloaded::new(&[1], Marker::Info);
        remote.server.fail(fault, usize::MAX);
        let keys = Keys::new(ACCESS_KEY, SECRET_KEY).with_session_token(TOKEN);
        let s3 = S3::new(BUCKET, keys).endpoint(&remote.server.endpoint()).retries(1);
        let timeout = if fault == Fault::Silence { 100 } else { 10_000 };
        check_failure(&remote, s3.timeout(Duration::from_millis(timeout)), cause);
    }
}

#[test]
fn a_passing_fault_is_tried_again() {
    for fault in [Fault::Busy, Fault::CutBody, Fault::Silence] {
        let remote = Offloaded::new(&[1], Marker::Info);
        remote.server.fail(fault, 2);
        let s3 = remote.s3().timeout(Duration::from_secs(1));
        let store = with_bucket(s3, 1 << 20).open(&remote.dir).unwrap();
        assert_eq!(numbers(&store).unwrap(), [0], "{fault:?}");
    }
}

#[test]
fn a_failure_is_not_kept_and_an_outage_does_not_wait_for_every_fraction() {
    let remote = Offloaded::new(&[1; 40], Marker::Empty);
    remote.server.fail(Fault::Busy, usize::MAX);
    let store = with_bucket(remote.s3().retries(0), 1 << 20).open(&remote.dir).unwrap();
    assert!(remote.server.take_requests().len() < 40);
    assert!(numbers(&store).unwrap_err().to_string().contains("SlowDown"));
    remote.server.fail(Fault::Busy, 0);
    store.refresh().unwrap();
    assert_eq!(numbers(&store).unwrap().len(), 40);
}

#[test]
fn a_lost_fraction_fails_only_the_reads_that_reach_it() {
    let remote = Offloaded::new(&[6, 6], Marker::Info);
    remote.server.remove(&name(0));
    let (store, all) = (remote.open(), Query::all());
    let newest = Search::new(&all).limit(DOCUMENTS as usize);
    assert_eq!(store.search(&newest).unwrap().hits.len() as u64, DOCUMENTS);
    assert_eq!(store.export(&newest).map(Result::unwrap).count() as u64, DOCUMENTS);
    assert!(store.export(&newest.clone().limit(99)).last().unwrap().is_err());
    assert!(store.search(&newest.clone().order(Order::Ascending)).is_err());

    let lenient = with_bucket(remote.s3(), 0).skip_damaged(true).open(&remote.dir).unwrap();
    let found = lenient.search(&newest.with_total(true)).unwrap();
    assert_eq!((found.total, found.skipped.len()), (Some(DOCUMENTS), 1));
}

#[test]
fn a_setting_that_cannot_be_used_is_refused_before_there_is_a_client() {
    let s3 = |bucket, access| {
        S3::new(bucket, Keys::new(access, SECRET_KEY)).endpoint("http://127.0.0.1:9")
    };
    for (s3, problem) in [
        (s3(BUCKET, ""), "the access key is empty"),
        (s3(BUCKET, "a\nb"), "not printable ASCII"),
        (s3("logs/../other", "a"), "the bucket's name must be"),
        (s3("..", "a"), "the bucket's name must be"),
        (s3(BUCKET, "a").region("a/b"), "the region must be"),
        (s3(BUCKET, "a").endpoint("localhost:9"), "starts with https:// or http://"),
        (s3(BUCKET, "a").endpoint("http://a:b@127.0.0.1:9"), "a user or a password"),
    ] {
        let error = s3.open(BlockCache::new(&Cleaner::new(0).layer("objects"))).unwrap_err();
        assert!(error.to_string().contains(problem), "{error}");
    }
}

#[test]
fn a_store_may_be_used_and_dropped_inside_a_runtime() {
    let remote = Offloaded::new(&[6], Marker::Empty);
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    assert_eq!(runtime.block_on(async { numbers(&remote.open()).unwrap() }), [0]);
}

#[test]
fn a_silent_server_is_not_waited_for_at_every_fraction() {
    let remote = Offloaded::new(&[1; 100], Marker::Manifest);
    remote.server.fail(Fault::Silence, usize::MAX);
    let s3 = remote.s3().retries(0).timeout(Duration::from_millis(100));
    let store = with_bucket(s3, 64 << 20).skip_damaged(true).open(&remote.dir).unwrap();
    let found = store.search(&Search::new(&Query::all()).with_total(true)).unwrap();
    assert_eq!(found.skipped.len(), 100);
    assert!(found.skipped.iter().any(|error| error.to_string().contains("keeps failing")));
}
