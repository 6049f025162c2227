mod exchange;
mod machine;
mod simulation;
mod walk;
