<samlp:AuthnRequest xmlns:samlp="urn:oasis:names:tc:SAML:2.0:protocol"
                    xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion"
                    ID="$id" Version="2.0" IssueInstant="$now" Destination="$destination" $attributes>
  <saml:Issuer>$entity_id</saml:Issuer>
  $children
</samlp:AuthnRequest>
