//! As much of HTTP and S3 as it takes to serve ranges.

use super::{ACCESS_KEY, BUCKET, Fault, Request, Shared, State};
use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpStream;
use std::sync::Arc;

/// A request's lines, up to the empty one.
struct Head(Vec<String>);

/// A status and a code.
type Refusal = (u16, &'static str);

/// Answers the requests of one connection.
pub(super) fn serve(mut stream: &TcpStream, shared: &Shared) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut lines = BufReader::new(stream).lines().map_while(Result::ok);
    loop {
        let head = Head(lines.by_ref().take_while(|line| !line.is_empty()).collect());
        if head.0.is_empty() {
            return Ok(());
        }
        let mut state = shared.lock();
        let (delay, round_trip) = (state.delay, state.answered_round_trips + 1);
        let (method, key) = (head.word(0).to_owned(), head.place().1.to_owned());
        state.requests.push(Request { method, key, round_trip });
        let found = state.find(&head);
        drop(state);

        std::thread::sleep(delay);
        let mut state = shared.lock();
        state.answered_round_trips = state.answered_round_trips.max(round_trip);
        drop(state);
        match found {
            Ok((_, Some(Fault::Silence))) => {}
            Ok((_, Some(Fault::Busy))) => stream.write_all(&refusal((503, "SlowDown"), &head))?,
            Ok((object, Some(Fault::CutBody))) => {
                let answer = answer(&object, &head, None);
                return stream.write_all(&answer[..answer.len() - 1]);
            }
            Ok((object, fault)) => stream.write_all(&answer(&object, &head, fault))?,
            Err(refused) => stream.write_all(&refusal(refused, &head))?,
        }
    }
}

impl State {
    fn find(&mut self, head: &Head) -> Result<(Arc<[u8]>, Option<Fault>), Refusal> {
        match head.field("authorization") {
            Some(signed) if signed.contains(&format!("Credential={ACCESS_KEY}/")) => {}
            Some(_) => return Err((403, "InvalidAccessKeyId")),
            None if self.is_public => {}
            None => return Err((403, "AccessDenied")),
        }
        let (bucket, key) = head.place();
        if head.word(0) != "GET" {
            return Err((405, "MethodNotAllowed"));
        } else if bucket != BUCKET {
            return Err((404, "NoSuchBucket"));
        }
        let object = Arc::clone(self.objects.get(key).ok_or((404, "NoSuchKey"))?);
        let Some((fault, left @ 1..)) = &mut self.fault else { return Ok((object, None)) };
        *left -= 1;
        Ok((object, Some(*fault)))
    }
}

fn answer(object: &[u8], head: &Head, fault: Option<Fault>) -> Vec<u8> {
    let Some((first, last)) = head.range().filter(|_| fault != Some(Fault::IgnoreRange)) else {
        return response(200, "", object);
    };
    if first >= object.len() {
        return refusal((416, "InvalidRange"), head);
    }
    let last = last.min(object.len() - 1);
    let end = if fault == Some(Fault::ShortBody) { first.midpoint(last) } else { last + 1 };
    let range = format!("Content-Range: bytes {first}-{last}/{}\r\n", object.len());
    response(206, &range, &object[first..end])
}

/// Like S3, it quotes the request, keys and all.
fn refusal((status, code): Refusal, head: &Head) -> Vec<u8> {
    let body = format!("<Error><Code>{code}</Code><Request>{}</Request></Error>", head.0.join(" "));
    response(status, "", body.as_bytes())
}

fn response(status: u16, fields: &str, body: &[u8]) -> Vec<u8> {
    let head = format!(
        "HTTP/1.1 {status} -\r\n{fields}Content-Length: {}\r\nETag: \"1\"\r\n\
         Last-Modified: Mon, 21 Sep 2026 14:13:20 GMT\r\n\r\n",
        body.len()
    );
    [head.as_bytes(), body].concat()
}

impl Head {
    fn word(&self, index: usize) -> &str {
        self.0[0].split(' ').nth(index).unwrap_or_default()
    }

    /// The bucket and the key.
    fn place(&self) -> (&str, &str) {
        self.word(1).trim_start_matches('/').split_once('/').unwrap_or_default()
    }

    fn field(&self, name: &str) -> Option<&str> {
        let mut fields = self.0.iter().filter_map(|line| line.split_once(": "));
        fields.find(|(found, _)| found.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    fn range(&self) -> Option<(usize, usize)> {
        let (first, last) = self.field("range")?.strip_prefix("bytes=")?.split_once('-')?;
        first.parse().ok().zip(last.parse().ok())
    }
}
