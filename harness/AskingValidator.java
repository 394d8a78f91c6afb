import java.io.IOException;
import java.net.HttpURLConnection;
import java.net.URI;
import java.util.List;
import java.util.Map;
import java.util.Set;
import javax.security.auth.callback.Callback;
import javax.security.auth.callback.UnsupportedCallbackException;
import javax.security.auth.login.AppConfigurationEntry;
import org.apache.kafka.common.security.auth.AuthenticateCallbackHandler;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerToken;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerValidatorCallback;

/** Lets the test broker take tokens that Kafka cannot read. It asks harness/identity.py when each one expires. */
public class AskingValidator implements AuthenticateCallbackHandler {
    record Token(String value, long lifetimeMs, String principalName, Set<String> scope, Long startTimeMs)
            implements OAuthBearerToken {}

    private URI judge;

    public void configure(Map<String, ?> settings, String mechanism, List<AppConfigurationEntry> logins) {
        judge = URI.create((String) logins.get(0).getOptions().get("judge"));
    }

    public void handle(Callback[] callbacks) throws IOException, UnsupportedCallbackException {
        if (!(callbacks[0] instanceof OAuthBearerValidatorCallback login)) {
            throw new UnsupportedCallbackException(callbacks[0]);
        }
        var request = (HttpURLConnection) judge.toURL().openConnection();
        request.setDoOutput(true);
        request.getOutputStream().write(login.tokenValue().getBytes());
        if (request.getResponseCode() == 200) {
            long expiry = 1000 * Long.parseLong(new String(request.getInputStream().readAllBytes()));
            login.token(new Token(login.tokenValue(), expiry, "watcher", Set.of(), null));
        } else {
            login.error("invalid_token", null, null);
        }
    }

    public void close() {}
}
