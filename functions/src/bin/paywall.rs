fn main() -> std::process::ExitCode {
    countersign::functions::PAYWALL.run()
}
