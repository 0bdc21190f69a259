fn main() -> std::process::ExitCode {
    countersign::functions::AUTHORIZER.run()
}
