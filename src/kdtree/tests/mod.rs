mod costs;
mod queue;
mod rounding;
mod theorems;
mod woods;
