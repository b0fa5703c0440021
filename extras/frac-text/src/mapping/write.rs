//! Writing seq-db's YAML.

use super::{Entry, Mapping, Rule, Target};

/// The YAML parser limits nesting, so anything deeper is written with a dotted name.
const MAX_LEVELS: usize = 24;

impl Mapping {
    /// The fields that it lists, as YAML that [`read`](Self::read) and seq-db take.
    ///
    /// ```
    /// let mapping = frac_text::Mapping::read(&b"mapping-list: [{type: text, name: message}]"[..])?;
    /// assert_eq!(mapping.to_yaml(), "mapping-list:\n  - {name: message, type: text}\n");
    /// # Ok::<(), frac_text::MappingError>(())
    /// ```
    pub fn to_yaml(&self) -> String {
        if self.entries.is_empty() {
            return "mapping-list: []\n".to_owned();
        }
        let (mut top, mut members) = (Vec::new(), vec![Vec::new(); self.entries.len()]);
        let mut levels = vec![0; self.entries.len()];
        for (position, entry) in self.entries.iter().enumerate() {
            let parent = self.parents(&entry.name).find(|&parent| levels[parent] < MAX_LEVELS);
            if let Some(parent) = parent {
                levels[position] = levels[parent] + 1;
                members[parent].push(position);
            } else {
                top.push(position);
            }
        }
        let mut writer = Writer { entries: &self.entries, members: &members, yaml: String::new() };
        writer.list(&top, "", "");
        writer.yaml
    }

    /// The positions of the entries that can hold a name as a member, innermost first.
    fn parents(&self, name: &str) -> impl Iterator<Item = usize> {
        let dots = name.rmatch_indices('.').filter(|(dot, _)| dot + 1 < name.len());
        dots.filter_map(|(dot, _)| self.position(&name.as_bytes()[..dot]))
            .filter(|&position| self.entries[position].rule.has_members())
    }
}

struct Writer<'a> {
    entries: &'a [Entry],
    members: &'a [Vec<usize>],
    yaml: String,
}

impl Writer<'_> {
    fn list(&mut self, positions: &[usize], prefix: &str, indent: &str) {
        self.yaml += &format!("{indent}mapping-list:\n");
        for &position in positions {
            let (entry, members) = (&self.entries[position], &self.members[position]);
            let (name, types) = (scalar(&entry.name[prefix.len()..]), types(entry));
            if members.is_empty() {
                let types = types.join(", ");
                self.yaml += &format!("{indent}  - {{name: {name}, {types}}}\n");
            } else {
                let types = types.join(&format!("\n{indent}    "));
                self.yaml += &format!("{indent}  - name: {name}\n{indent}    {types}\n");
                self.list(members, &format!("{}.", entry.name), &format!("{indent}    "));
            }
        }
    }
}

/// The keys that give an entry's types, with their values.
fn types(entry: &Entry) -> Vec<String> {
    let list = |key: &str, targets: &[Target]| {
        let variants: Vec<String> = targets.iter().map(|to| variant(entry, to)).collect();
        format!("{key}: [{}]", variants.join(", "))
    };
    let kind = match &entry.rule {
        Rule::Object(own) if own.is_empty() => "object",
        Rule::Object(own) => return vec!["type: object".to_owned(), list("own-types", own)],
        Rule::Tags => "tags",
        Rule::Nested => "nested",
        Rule::Noop => "noop",
        Rule::Leaf(targets) => match (&targets[..], targets[0].tokenizer.type_and_size()) {
            ([only], (kind, None)) if only.field == entry.name => kind,
            _ => return vec![list("types", targets)],
        },
    };
    vec![format!("type: {kind}")]
}

fn variant(entry: &Entry, target: &Target) -> String {
    let (kind, size) = target.tokenizer.type_and_size();
    let title = target.field.get(entry.name.len() + 1..);
    let title = title.map(|title| format!("title: {}, ", scalar(title))).unwrap_or_default();
    let size = size.map(|size| format!(", size: {size}")).unwrap_or_default();
    format!("{{{title}type: {kind}{size}}}")
}

/// Quotes all that a YAML parser might take for something else, and escapes all that is not plain
/// to see.
fn scalar(text: &str) -> String {
    const RESERVED: [&str; 9] = ["null", "true", "false", "yes", "no", "on", "off", "y", "n"];
    let is_plain = text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "_.-".contains(c))
        && !RESERVED.iter().any(|word| word.eq_ignore_ascii_case(text));
    if is_plain {
        return text.to_owned();
    }
    let escaped = text.chars().map(|c| match c {
        '"' | '\\' => format!("\\{c}"),
        _ if c == ' ' || c.is_ascii_graphic() || c.is_alphanumeric() => c.to_string(),
        ..='\u{ffff}' => format!("\\u{:04x}", u32::from(c)),
        _ => format!("\\U{:08x}", u32::from(c)),
    });
    format!("\"{}\"", escaped.collect::<String>())
}
