//! The program as its users meet it.

mod acceptance;
mod files;
mod harness;
mod studies;
