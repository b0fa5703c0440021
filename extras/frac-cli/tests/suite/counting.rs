//! `frac count`.

use super::Shell;

fn shell() -> Shell {
    let shell = Shell::new();
    let line =
        |(second, rest): (u64, &str)| format!("{{\"ts\":{}{rest}}}\n", 1_790_000_040 + second);
    let (a, odd) = (r#","k":"A""#, r#","k":"\u001b\u009b""#);
    shell.write(
        "logs",
        [(0, a), (1, a), (2, a), (120, odd), (121, r#","k":"""#), (6000, "")].map(line).concat(),
    );
    shell.check("seal --out s --fraction-size 50 logs", "", &["sealed 6 documents in 3 fractions"]);
    shell
}

#[test]
fn by_a_field() {
    let (shell, full, third) = (shell(), "█".repeat(40), "█".repeat(13) + "▍");
    let table = format!(
        "k          count\n\
         a              3  {full}\n\
         \"\"             1  {third}\n\
         (1 other)      1\n\
         (without)      1\n\
         (total)        6\n"
    );
    shell.check("count s --by k --top 2", &table, &[]);
    assert!(shell.stdout("count s --by k").contains(r"\u{1b}\u{9b}"));
    let json = r#"{"total":6,"counts":[["a",3],["",1],["\u001b\u009b",1]],"without":1}"#;
    shell.check("count s * --by k --json", &format!("{json}\n"), &[]);
    shell.check(
        "count s --by K --json",
        "{\"total\":6,\"counts\":[],\"without\":6}\n",
        &["did you mean \"k\""],
    );
    shell.check("count s k:a --json", "{\"total\":3}\n", &[]);
}

#[test]
fn by_a_text_field_it_counts_words_and_says_so() {
    let json = "{\"total\":2,\"counts\":[[\"all\",1]],\"without\":0}\n";
    let shell = Shell::sealed_with("--infer-mapping");
    shell.check("count s --by message --top 1 --json", json, &["several tokens in message"]);
}

#[test]
fn over_time() {
    let (shell, bar) = (shell(), |cells: usize, part: &str| "█".repeat(cells) + part);
    let table = format!(
        "from                  count\n\
         2026-09-21T14:14:00Z      3  {}\n\
         2026-09-21T14:15:00Z      0\n\
         2026-09-21T14:16:00Z      2  {}\n\
         (97 intervals)            0\n\
         2026-09-21T15:54:00Z      1  {}\n\
         (total)                   6\n",
        bar(40, ""),
        bar(26, "▊"),
        bar(13, "▍")
    );
    shell.check("count s --every 1m", &table, &[]);
    let json = "{\"total\":3,\"histogram\":[[1790000040000,2],[1790000042000,1]]}\n";
    shell.check("count s k:a --every 2s --json", json, &[]);
    for flags in ["--every 0s", "--every 1500us", "--every 1m --by k", "--top 3"] {
        shell.check_failure(&format!("count s {flags}"), 2, "error");
    }
}
