fn main() -> std::process::ExitCode {
    countersign::functions::AUTHORIZE.run()
}
