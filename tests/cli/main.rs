//! The program as its users meet it.

mod acceptance;
mod files;
mod gallery;
mod harness;
mod imports;
mod input;
mod library;
mod manual;
mod physics;
mod ranks;
mod restart;
mod simplices;
mod solvers;
mod starting;
mod studies;
