//! Documents, mappings and queries, through the public API.

mod container_logs;
mod mappings;
mod real_logs;
mod record_files;
mod revised_mappings;
mod searches;
mod text_rules;
mod typed_queries;
