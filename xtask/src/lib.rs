//! Compiles and runs the Rust in the README and the manual, as tests.
#![cfg(doctest)]

#[doc = include_str!("../../README.md")]
struct Readme;

#[doc = include_str!("../../docs/policies-and-budgets.md")]
struct PoliciesAndBudgets;

#[doc = include_str!("../../docs/guide.md")]
struct Guide;
