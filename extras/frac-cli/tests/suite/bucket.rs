//! A store whose fractions seq-db has moved to object storage.

use super::{LOGS, Shell};
use frac_remote::block_cache::{BlockCache, cache_core::Cleaner};
use std::os::unix::fs::PermissionsExt;
use testkit::bucket::{ACCESS_KEY, Marker, SECRET_KEY, Server, offload};

/// The store `r` is `s` with its fraction moved. `c.yaml` is seq-db's configuration for it.
fn offloaded() -> (Shell, Server) {
    let (shell, server) = (Shell::sealed_with(""), Server::start());
    let [local, remote] = ["s", "r"].map(|name| shell.0.path().join(name));
    std::fs::create_dir(&remote).unwrap();
    offload(&local, &remote, Marker::Empty, |key, bytes| server.put(key, bytes));
    let settings = format!(
        "storage:\n  data_dir: r\noffloading:\n  enabled: true\n  endpoint: {}/\n  bucket: logs\n  \
         access_key: {ACCESS_KEY}\n  secret_key: 12345\n  retention: 720h\n",
        server.endpoint()
    );
    shell.write("c.yaml", settings);
    (shell, server)
}

#[test]
fn every_command_reads_the_bucket_of_a_configuration() {
    let (shell, server) = offloaded();
    shell.check("count r", "0\n", &["has no sealed fractions", "; --bucket reads from there"]);
    assert!(server.take_requests().is_empty());

    let store = "r --seq-db-config c.yaml";
    shell.check(&format!("search {store} * --order asc"), LOGS, &[]);
    shell.check(&format!("count {store} level:error"), "1\n", &[]);
    shell.check(&format!("verify {store}"), "no faults in 1 fraction\n", &[]);
    let newest = shell.stdout("search s * --with-ids --limit 1");
    let (id, document) = newest.split_once('\t').unwrap();
    shell.check(&format!("get {store} {id}"), document, &[]);
    assert_eq!(shell.inspected(store, "state"), "remote");
    assert_eq!(shell.inspected(store, "layers"), shell.inspected("s", "layers"));

    server.take_requests();
    let stats = shell.run(&format!("search {store} * --stats")).stderr;
    let (stats, requests) = (String::from_utf8(stats).unwrap(), server.take_requests().len());
    assert!(
        stats.contains("\nobjects") && stats.contains(&format!("\nbucket: {requests} requests, "))
    );
    shell.check_failure(&format!("count {store} --bucket other"), 1, "the bucket does not exist");
}

#[test]
fn keys_come_from_the_environment_and_without_any_there_is_no_request() {
    let (shell, server) = offloaded();
    let count = format!("count r --bucket logs --endpoint {}", server.endpoint());
    shell.check_failure(
        &count,
        1,
        "there are no keys for the bucket: AWS_ACCESS_KEY_ID is not set",
    );
    let with_keys = |keys: &[(&str, &str)]| {
        let output = shell.command(&count).envs(keys.iter().copied()).output().unwrap();
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    };
    let (access, secret) =
        (("AWS_ACCESS_KEY_ID", ACCESS_KEY), ("AWS_SECRET_ACCESS_KEY", SECRET_KEY));
    assert!(with_keys(&[access]).contains("AWS_SECRET_ACCESS_KEY is not set"));
    assert!(server.take_requests().is_empty());

    assert_eq!(with_keys(&[access, secret]), "2\n");
    let refusal = with_keys(&[(access.0, "WRONG1"), secret, ("AWS_SESSION_TOKEN", "WRONG2")]);
    assert!(refusal.contains("access is denied") && !refusal.contains("WRONG"), "{refusal}");
    server.make_public();
    shell.check(&format!("{count} --anonymous"), "2\n", &[]);
    shell.check_failure("count r --anonymous", 2, "--bucket");
}

#[test]
fn a_configuration_may_be_in_utf_16_and_name_the_folder_of_masks() {
    let (shell, _server) = offloaded();
    let name = shell.inspected("s", "name");
    testkit::skip_mask::write(shell.0.path().join("masks/a"), name.as_str().unwrap(), &[1]);
    let settings = std::fs::read_to_string(shell.0.path().join("c.yaml")).unwrap();
    let settings = format!("\u{feff}{settings}skip_mask_manager:\r\n  data_dir: masks\r\n");
    shell.write("c.yaml", settings.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>());
    shell.check("count r --seq-db-config c.yaml", "1\n", &[]);
    shell.check("count r --seq-db-config c.yaml --no-skip-masks", "2\n", &[]);
}

#[test]
fn a_bad_configuration_is_not_quoted() {
    let shell = Shell::sealed_with("");
    for (yaml, problem) in [
        ("offloading:\n  secret_key: [hush\n", "c.yaml: line"),
        ("offloading: hush\n", "c.yaml: line 1"),
        ("offloading:\n\tsecret_key: hush\n", "line 2: YAML is indented with spaces"),
        ("storage: {secret_key: hush}\n", "no `offloading` section"),
    ] {
        shell.write("c.yaml", yaml);
        let stderr = String::from_utf8(shell.run("count s --seq-db-config c.yaml").stderr).unwrap();
        assert!(stderr.contains(problem) && !stderr.contains("hush"), "{stderr}");
    }
}

#[test]
fn with_a_disk_cache_a_second_process_makes_no_request() {
    let (shell, server) = offloaded();
    let store = "r --seq-db-config c.yaml --disk-cache cache/frac --disk-cache-size 20GiB";
    let search = format!("search {store} level:* --order asc");
    for is_cold in [true, false] {
        shell.check(&search, LOGS, &[]);
        assert_eq!(server.take_requests().is_empty(), !is_cold);
    }
    let folder = shell.0.path().join("cache/frac");
    assert_eq!(folder.metadata().unwrap().permissions().mode() & 0o077, 0);

    let holder = BlockCache::with_disk(&Cleaner::new(64 << 20).layer("a"), &folder, 1 << 30);
    shell.check(&search, LOGS, &["without the disk cache: another process has cache/frac"]);
    assert!(!server.take_requests().is_empty());
    drop(holder.unwrap());

    server.remove(".sdocs");
    shell.check(&search, LOGS, &[]);
    shell.check_failure(&format!("verify {store}"), 1, "1 fault in 1 of 1 fraction");
    let misplaced = "count r --seq-db-config c.yaml --disk-cache logs";
    shell.check_failure(misplaced, 1, "cannot use logs as the disk cache");
}
