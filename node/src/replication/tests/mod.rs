mod machine;
mod simulation;
mod walk;
