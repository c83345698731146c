//! The program as its users meet it.

mod acceptance;
mod bounds;
mod coverage;
mod depth;
mod files;
mod gallery;
mod harness;
mod imports;
mod input;
mod library;
mod loads;
mod manual;
mod nonlinear;
mod physics;
mod ranks;
mod restart;
mod shapes;
mod signals;
mod simplices;
mod solvers;
mod starting;
mod storage;
mod studies;
mod tensors;
mod totals;
mod uncertainty;
