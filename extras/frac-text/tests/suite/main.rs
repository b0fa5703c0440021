//! Documents, mappings and queries, through the public API.

mod mappings;
mod real_logs;
mod text_rules;
mod typed_queries;
