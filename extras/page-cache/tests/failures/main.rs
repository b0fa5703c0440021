//! What a pool does when its storage, its hook or its user fails.

mod closing;
mod device;
mod files;
mod guards;
mod model;
mod room;
mod write_ahead;
