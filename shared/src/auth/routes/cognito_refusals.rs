//! Which of Cognito's exceptions a person is told of, and in what words.

use crate::{
    auth::provider::CognitoError,
    platform::error::{Code, Error},
};

/// A wrong password and an unknown user get the same answer.
pub(super) fn sign_in_refusal(error: CognitoError) -> Error {
    if error.is_bad_credentials() || error.is("InvalidPasswordException") {
        return Code::BadCredentials.with("the user name, password or answer is wrong");
    }
    refusal(error)
}

/// Cognito's verdicts on what a person typed. Anything else is a fault of the pool or of ours.
pub(super) fn refusal(error: CognitoError) -> Error {
    const VERDICTS: [(&str, Code, &str); 10] = [
        ("CodeMismatchException", Code::BadCredentials, "the code is wrong"),
        ("ExpiredCodeException", Code::BadCredentials, "the code has expired"),
        ("UserNotConfirmedException", Code::SignInDenied, "the account has not been activated"),
        ("PasswordResetRequiredException", Code::SignInDenied, "the password must be reset"),
        ("UserLambdaValidationException", Code::SignInDenied, "the user pool declined"),
        (
            "InvalidPasswordException",
            Code::BadField,
            "the password does not meet the pool's policy",
        ),
        ("UsernameExistsException", Code::UserExists, "an account with that name exists"),
        ("AliasExistsException", Code::UserExists, "another account has that address or number"),
        (
            "TooManyFailedAttemptsException",
            Code::TooManyAttempts,
            "too many attempts; wait a while",
        ),
        ("LimitExceededException", Code::TooManyAttempts, "too many attempts; wait a while"),
    ];
    if let Some(&(exception, code, detail)) = VERDICTS.iter().find(|(name, ..)| error.is(name)) {
        return code.with(detail).member("reason", exception);
    }
    match error {
        error if error.is_bad_credentials() => {
            Code::BadCredentials.with("the user or the challenge is not valid")
        }
        // This message names the parameter, and never repeats a password.
        CognitoError::Refused { exception, message }
            if exception == "InvalidParameterException" =>
        {
            Code::BadField.with(message).member("reason", exception)
        }
        error => error.into(),
    }
}
