//! A store whose fractions seq-db has moved to object storage.

use super::{LOGS, Shell};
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
fn a_bad_configuration_is_not_quoted() {
    let shell = Shell::sealed_with("");
    for (yaml, problem) in [
        ("offloading:\n  secret_key: [hush\n", "c.yaml: line"),
        ("offloading: hush\n", "c.yaml: line 1"),
        ("storage: {secret_key: hush}\n", "no `offloading` section"),
    ] {
        shell.write("c.yaml", yaml);
        let stderr = String::from_utf8(shell.run("count s --seq-db-config c.yaml").stderr).unwrap();
        assert!(stderr.contains(problem) && !stderr.contains("hush"), "{stderr}");
    }
}
