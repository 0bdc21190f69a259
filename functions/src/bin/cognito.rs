fn main() -> std::process::ExitCode {
    countersign::functions::COGNITO.run()
}
