//! The writer and the decoders, in every version.

mod active_logs;
mod later_formats;
mod packed_kernels;
mod remote_markers;
mod round_trip;
mod skip_masks;
mod varint_kernels;
