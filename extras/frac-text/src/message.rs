//! Plain text as a document.

/// The field in which [`message_document`] puts its text.
pub const MESSAGE_FIELD: &str = "message";

/// A JSON object that has the text as its message. Bytes that are not UTF-8 stay as they are.
///
/// ```
/// let document = frac_text::message_document(b"panic: no \"main\"");
/// assert_eq!(document, br#"{"message":"panic: no \"main\""}"#);
/// ```
pub fn message_document(text: &[u8]) -> Vec<u8> {
    [b"{", &quoted(MESSAGE_FIELD.as_bytes())[..], b":", &quoted(text), b"}"].concat()
}

/// As a JSON string.
pub(crate) fn quoted(text: &[u8]) -> Vec<u8> {
    let mut json = vec![b'"'];
    for chunk in text.utf8_chunks() {
        let valid = serde_json::Value::from(chunk.valid()).to_string();
        json.extend_from_slice(&valid.as_bytes()[1..valid.len() - 1]);
        json.extend_from_slice(chunk.invalid());
    }
    json.push(b'"');
    json
}
