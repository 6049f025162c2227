//! The `gossiplab` program against real peers.

/// Makes each function that takes a `Lab` into one test a backend.
macro_rules! on_both_backends {
    ($($test:ident),* $(,)?) => {
        mod process {
            $(#[test]
            fn $test() {
                super::$test(crate::support::Lab::new(crate::support::Backend::Process));
            })*
        }

        mod docker {
            $(#[test]
            #[ignore = "needs a Docker engine"]
            fn $test() {
                super::$test(crate::support::Lab::new(crate::support::Backend::Docker));
            })*
        }
    };
}

mod apps;
mod commands;
mod dashboard;
mod faults;
mod faulty;
mod lifecycle;
mod recordings;
mod shapes;
#[path = "../support/mod.rs"]
mod support;
mod tidiness;
