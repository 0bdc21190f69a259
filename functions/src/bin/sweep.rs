fn main() -> std::process::ExitCode {
    countersign::functions::SWEEP.run()
}
