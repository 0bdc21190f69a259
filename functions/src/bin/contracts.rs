fn main() -> std::process::ExitCode {
    countersign::functions::CONTRACTS.run()
}
