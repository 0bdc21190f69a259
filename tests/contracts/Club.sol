// SPDX-License-Identifier: MIT OR Apache-2.0
pragma solidity 0.8.28;

/// Roles and invites with Intercoin's signatures, and a guest book that takes ERC-2771 calls.
contract Club {
    error Rude(string note, uint256 length);

    event Signed(address indexed guest, string note);

    mapping(address account => mapping(uint8 role => bool held)) public hasRole;
    mapping(address guest => uint256 count) public balanceOf;
    mapping(bytes signature => uint8 step) public invites;
    address private immutable FORWARDER;

    constructor(address forwarder) {
        FORWARDER = forwarder;
    }

    function grantRoles(address[] calldata accounts, uint8[] calldata roles) external {
        for (uint256 i = 0; i < accounts.length; ++i) hasRole[accounts[i]][roles[i]] = true;
    }

    function invitePrepare(bytes calldata signature, bytes calldata) external {
        require(++invites[signature] == 1, "prepared already");
    }

    function inviteAccept(string calldata, bytes calldata signature, string calldata, bytes calldata) external {
        require(++invites[signature] == 2, "not prepared, or used");
    }

    function sign(string calldata note) external payable returns (uint256 count) {
        if (bytes(note).length == 4) revert Rude(note, 4);
        require(bytes(note).length != 0, "say something");
        address guest = isTrustedForwarder(msg.sender) ? address(bytes20(msg.data[msg.data.length - 20:])) : msg.sender;
        emit Signed(guest, note);
        return ++balanceOf[guest];
    }

    function divide(uint256 by) external pure returns (uint256) {
        return 100 / by;
    }

    function isTrustedForwarder(address forwarder) public view returns (bool) {
        return forwarder == FORWARDER;
    }
}
