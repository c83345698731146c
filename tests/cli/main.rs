//! The program as its users meet it.

mod acceptance;
mod files;
mod gallery;
mod harness;
mod physics;
mod studies;
