mod codes;
mod costs;
mod forest;
mod queue;
mod rounding;
mod theorems;
