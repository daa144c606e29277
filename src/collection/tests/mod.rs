mod conditions;
mod costs;
mod histories;
mod inputs;
