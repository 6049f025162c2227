use fastrand::Rng;
use proptest::prelude::*;

use super::*;
use crate::topology::{Shape, Wiring};

fn stage(shape: Shape, peers: usize) -> Stage {
    let names = (0..peers).map(|number| format!("p{number}")).collect();
    Stage::new(Wiring::new(shape, peers, []), names, LinkChange::default())
}

/// Rehearses lines, and returns the steps in their plain spelling.
fn rehearse(stage: &mut Stage, seed: u64, script: &str) -> Result<Vec<String>, Mistake> {
    let (mut rng, mut spelled) = (Rng::with_seed(seed), Vec::new());
    for line in script.split(';') {
        let steps = stage.rehearse(&line.parse()?, &mut rng)?;
        spelled.extend(steps.iter().map(|step| stage.spell(step).to_string()));
    }
    Ok(spelled)
}

#[test]
fn every_form_prints_as_it_parses() {
    let lines = [
        "append p1",
        "append p1,p3..last x3 {\"a\":[1,\"#\"]}",
        "append all \"x3\"",
        "load random:2 0.5/s",
        "load off",
        "partition first-half | second-half | p9",
        "cut p0 p1",
        "cut p0 > p1",
        "heal",
        "link p0 all delay=100ms jitter=1500us loss=7% rate=1500kbit",
        "link p0 p1 rate=off",
        "link reset",
        "wipe zoë",
        "add 3",
        "chaos 30s kill wipe",
        "sleep 1500ms",
        "await converged 10s",
        "await converged p0..p3 10s",
        "expect roots 2",
        "expect count all 7",
        r#"kv p0 set a {"x":[1,","]} ttl=5s, version "a b" 1 version=3, take n 2, delete c"#,
        r#"kv all if @a null, add @a -1, get @b"#,
        r##"put p1 a.b {"#":"c"} state=-90s, a.c 1.5"##,
        r#"edit last doc "x""#,
        "write all x3",
        "skew p1 +30s",
        "skew p1 -2years",
        "skew reset",
        "broadcast p0 \"a b\"",
        "push p0",
        "fetch p0 p1,p2",
        "deliver all",
        "expect holds p0 [1]",
        "await settled 10s",
        r#"expect value all k ["a"]"#,
        "await queued p1 0 10s",
        "expect unknown p0,p1 2",
    ];
    for line in lines {
        assert_eq!(line.parse::<Action>().unwrap().to_string(), line);
    }
}

#[test]
fn loose_spellings_mean_the_same() {
    let pairs = [
        ("  APPEND\tp1   X2  hello  world # why", "append p1 x2 \"hello  world\""),
        ("append p1 it's {not json", "append p1 \"it's {not json\""),
        ("append p1 x3=y", "append p1 \"x3=y\""),
        (r##"append p1 "a \" # b" # c"##, r##"append p1 "a \" # b""##),
        ("Partition p0 .. p2 , p4|LAST", "partition p0..p2,p4 | last"),
        ("cut p0>p1", "cut p0 > p1"),
        (
            "link ALL all Delay = 100 ms loss=5 % rate=1 Mbit",
            "link all all delay=100ms loss=5% rate=1mbit",
        ),
        ("link p0 p1 delay=0 loss=0", "link p0 p1 delay=0s loss=0%"),
        ("await Converged 1.5 s", "await converged 1500ms"),
        ("chaos 1m kill, pause", "chaos 60s kill pause"),
        (
            "KV p0 SET a 12abc TTL = 1.5 s ,multi b=c d",
            r#"kv p0 set a "12abc" ttl=1500ms, multi "b=c" "d""#,
        ),
    ];
    for (loose, plain) in pairs {
        assert_eq!(loose.parse::<Action>().unwrap().to_string(), plain);
    }
}

#[test]
fn mistakes_name_their_cause() {
    let cases = [
        ("apend p1", "there is no action `apend`; did you mean `append`?"),
        ("append", "PEERS is missing; the form is: append PEERS"),
        ("append p1 x0", "from x1 to"),
        ("append p1 {\"/\": 5}", "not DAG-JSON"),
        ("append p9", "there is no peer `p9` among p0..p3"),
        ("append p3..p1", "runs backwards"),
        ("kill p1; append p0..p2", "p1 is stopped"),
        ("pause p1; expect count p1 0", "p1 is paused"),
        ("remove p1; start p1", "p1 is removed"),
        ("kill all; append all", "no peer is running"),
        ("kill random:5", "only 4 peers"),
        ("partition p0..p2 | p2,p3", "p2 is in two groups"),
        ("cut p1 p1", "two different peers"),
        ("add 1", "only to a hub-and-spoke"),
        ("sleep 5", "`5` is not a duration"),
        ("sleep 9999999999999h", "longer than a week"),
        ("heal p1", "unexpected `p1`"),
        ("load all 5", "not a rate"),
        ("link p0 p1 dealy=5ms", "did you mean `delay`?"),
        ("link p0 p1 loss=5", "not a loss"),
        ("chaos 5s flood", "chaos has no kind `flood`"),
        ("kv p0 set a 1", r#"needs app = "kv""#),
        ("skew p0 1s", "needs an `app`"),
        ("kv p0 ste a 1", "did you mean `set`?"),
        ("kv p0 set a", "the value is missing"),
        ("kv p0 set a [1", "the value is not JSON"),
        ("kv p0 set a two words", "unexpected `words`"),
        ("kv p0 set a 1, set @b 2", "`a` is an ordinary key"),
        ("put p0 name 1", "NODE.FIELD"),
        ("await 10s", "the form is: await converged"),
    ];
    for (script, cause) in cases {
        let Mistake(text) = rehearse(&mut stage(Shape::Line, 4), 0, script).unwrap_err();
        assert!(text.contains(cause), "{script}: {text}");
    }
}

#[test]
fn all_last_and_random_follow_the_state_of_the_network() {
    let script = "kill p1..p3; append all; append random:1; start all; add 2; remove last; offline last; online all";
    let expected = [
        "kill p1..p3",
        "append p0",
        "append p0",
        "start p1..p3",
        "add 2",
        "remove p5",
        "offline p4",
        "online p4",
    ];
    assert_eq!(rehearse(&mut stage(Shape::Full, 4), 0, script).unwrap(), expected);
    for seed in 0..20 {
        assert!(
            rehearse(&mut stage(Shape::Full, 4), seed, "partition random:2 | random:2").is_ok()
        );
    }
}

#[test]
fn ending_one_fault_leaves_the_others() {
    let [p0, p1, p2, p3] = [0, 1, 2, 3].map(PeerIx);
    let mut stage = stage(Shape::Full, 4);
    let script = "offline p3; cut p0 > p1; partition p1 | p2; partition p0,p1; link p0 all delay=5ms loss=1%; link p1 p0 loss=2%";
    rehearse(&mut stage, 0, script).unwrap();
    let barriers = |stage: &Stage| {
        [(p0, p1), (p1, p0), (p1, p2), (p2, p3)].map(|(a, b)| stage.faults.barrier(a, b))
    };
    let offline = Some(Barrier::Offline(p3));
    assert_eq!(barriers(&stage), [Some(Barrier::Cut), None, Some(Barrier::Partition), offline]);

    rehearse(&mut stage, 0, "heal").unwrap();
    assert_eq!(barriers(&stage), [None, None, None, offline]);
    let shape =
        |a, b| stage.faults.shape(a, b).settings().map(|(_, value)| value).collect::<Vec<_>>();
    assert_eq!(
        [shape(p0, p1), shape(p2, p0), shape(p1, p2)],
        [vec!["5ms", "2%"], vec!["5ms", "1%"], vec![]]
    );
}

#[test]
fn chaos_is_a_function_of_the_seed_and_its_plain_steps_do_the_same() {
    let schedule = |seed| rehearse(&mut stage(Shape::DhtMesh, 16), seed, "chaos 60s").unwrap();
    assert_eq!(schedule(1), schedule(1));
    assert_ne!(schedule(1), schedule(2));
    for word in ["partition", "cut", "offline", "link", "kill", "pause", "heal"] {
        assert!(schedule(1).iter().any(|step| step.starts_with(word)), "no {word}");
    }
    for seed in 0..50 {
        let (steps, mut replayed) = (schedule(seed), stage(Shape::DhtMesh, 16));
        assert_eq!(rehearse(&mut replayed, 0, &steps.join(";")).unwrap(), steps);
        assert_eq!(replayed, stage(Shape::DhtMesh, 16), "not healed and running");
        let slept =
            steps.iter().filter_map(|step| units::duration(step.strip_prefix("sleep ")?).ok());
        assert_eq!(slept.sum::<Duration>(), Duration::from_secs(60));
    }
}

#[test]
fn chaos_removes_only_peers_that_the_rest_can_do_without() {
    let mut line = stage(Shape::Line, 8);
    let steps = rehearse(&mut line, 3, "chaos 120s remove").unwrap();
    let removals: Vec<_> = steps.iter().filter(|step| step.starts_with("remove")).collect();
    assert_eq!(removals, ["remove p7", "remove p6", "remove p5", "remove p4"]);
}

proptest! {
    #[test]
    fn any_line_that_parses_prints_to_one_that_means_the_same(
        verb in prop::sample::select(VERBS.iter().map(|verb| verb.word).collect::<Vec<_>>()),
        rest in "( ?(p1|all|\\.\\.|,|\\||>|=|x3|5|ms|%|/s|loss|\"|#|é|\u{a0}|converged|\\\\)){0,7}",
    ) {
        if let Ok(action) = format!("{verb} {rest}").parse::<Action>() {
            prop_assert_eq!(action.to_string().parse(), Ok(action));
        }
    }
}

#[test]
fn a_fault_that_neither_end_can_enforce_is_refused_by_name_and_left_out_of_chaos() {
    let line = || Stage { without_faults: [1, 2].map(PeerIx).into(), ..stage(Shape::Line, 4) };
    for script in ["offline p1", "partition p0,p1", "cut all > p2", "link all all delay=1ms"] {
        let Mistake(text) = rehearse(&mut line(), 0, script).unwrap_err();
        assert!(
            text.contains("p1") && text.contains("p2") && text.contains("`faults` command"),
            "{text}"
        );
    }
    assert!(
        rehearse(&mut line(), 0, "offline p0; partition p1,p2; cut p2 p3; kill p1; pause p2")
            .is_ok()
    );
    let chaos = rehearse(&mut line(), 0, "chaos 60s").unwrap();
    assert!(
        rehearse(&mut line(), 0, &chaos.join(";")).is_ok()
            && chaos.iter().any(|step| step.starts_with("cut"))
    );
}
